"""The one model of a radio network: its cells, the paths from their masts, and their reception."""
