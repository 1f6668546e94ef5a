"""A project is its files, an ordered list of edits, and the results made from them."""
