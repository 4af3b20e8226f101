"""GeoPackage and shapefile: files to layers, and layers to a table."""
