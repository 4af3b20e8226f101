"""Estimating with a beam of maneuver histories, each a Kalman filter with a weight."""
