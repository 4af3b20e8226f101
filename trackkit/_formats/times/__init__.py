"""Dates, epochs and clocks, as seconds or UTC."""
