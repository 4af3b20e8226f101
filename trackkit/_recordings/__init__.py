"""A table as tracks, and their estimates back in the table's own terms."""
