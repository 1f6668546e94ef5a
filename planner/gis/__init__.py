"""Files to checked GeoDataFrames, and true distances between their points."""
