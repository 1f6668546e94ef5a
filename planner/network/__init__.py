"""This is the one model of a radio network: its cells, their paths, and their reception."""
