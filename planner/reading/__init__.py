"""This package reads files and frames into checked tables."""
