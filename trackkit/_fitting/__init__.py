"""Choosing a model and its noise from the measurements alone."""
