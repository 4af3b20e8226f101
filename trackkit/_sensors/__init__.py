"""What is measured of the state, and the ways in which a reading can be wrong."""
