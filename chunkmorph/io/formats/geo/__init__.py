"""What the formats of maps share: coordinate systems and sidecar files. GDAL mosaics are read here too."""
