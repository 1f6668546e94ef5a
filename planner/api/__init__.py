"""A request in, an audited plan out, and its folder on disk."""
