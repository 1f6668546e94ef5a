"""The covering models share this code, on their way to and from the engine."""
