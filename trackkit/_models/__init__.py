"""A motion with a sensor: stated, ready-made or fitted."""
