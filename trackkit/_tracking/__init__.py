"""Estimating each sample from those up to it: a record, a stream, or many at once."""
