"""Errors, limits and progress, declarations, array types and the kernel decorators."""
