"""Masts fail in a prediction: who loses cover, and what to repair first."""
