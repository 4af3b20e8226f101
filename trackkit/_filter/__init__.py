"""The Kalman filter, the tape that it writes, and the results made from that."""
