"""What reading and writing share: files, sources, names, CRSs, and calls to GDAL and Qt."""
