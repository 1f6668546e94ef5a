"""Programs write these numbers in place of a missing value."""

NEGATIVE = (-1, -999, -9_999)
NINES = tuple(10**digits - 1 for digits in range(5, 11))
OVERFLOWS = (2**31 - 1, 2**32 - 1, 2**63 - 1, 2**64 - 1)
"""These are the largest integers of 32 and 64 bits. No real quantity is exactly one of them."""
