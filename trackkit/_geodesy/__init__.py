"""Frames in metres for positions on the globe."""
