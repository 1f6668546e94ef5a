"""The plan, what is said of it, and its folder on disk."""
