"""Output files: tables, GPX and GeoJSON."""
