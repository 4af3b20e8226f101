"""From a table to observations, and from observations to tracks."""
