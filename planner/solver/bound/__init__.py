"""This package finds lower bounds, by relaxing the constraint that each user is served once."""
