"""`Recording` and the feed: the pipeline from a source to its estimates."""
