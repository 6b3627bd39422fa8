"""Results as one self-contained HTML page. Nothing here needs QGIS."""
