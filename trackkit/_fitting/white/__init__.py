"""Candidates whose sensor has white noise."""
