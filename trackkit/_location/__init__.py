"""Locating sources: a pass from its Doppler shift, or positions from several sensors' readings."""
