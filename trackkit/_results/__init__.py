"""Estimates, sources, polylines and their summaries, in the input's own columns and units."""
