"""Estimating a record with hindsight."""
