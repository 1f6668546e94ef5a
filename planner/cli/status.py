"""Exit statuses, which scripts rely on."""

from enum import IntEnum


class Exit(IntEnum):
    OK = 0
    VIOLATION = 1
    BAD_INPUT = 2
    DEMAND_NOT_MET = 3
    BUG = 4
    INTERRUPTED = 130
