"""The fit of ranges, angles, arrivals and Doppler."""
