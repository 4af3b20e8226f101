"""Candidates for a position whose sensor drifts."""
