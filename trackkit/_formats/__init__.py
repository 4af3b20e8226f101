"""Bytes and data frames to a table, and back. Nothing here knows of estimators."""
