"""From a table to observations, and from those to tracks."""
