"""Approximating a record by a polyline."""
