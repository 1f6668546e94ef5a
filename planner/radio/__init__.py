"""Radio physics: pure functions on arrays."""
