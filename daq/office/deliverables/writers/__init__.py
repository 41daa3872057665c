"""Tables as CSV, xlsx, GeoJSON, GeoPackage and KML."""
