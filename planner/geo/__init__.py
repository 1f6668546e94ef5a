"""Coordinate systems, true distances and neighbours."""
