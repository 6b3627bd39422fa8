"""What the plugin must know before the engine is loaded: files, formats and layer properties."""

from pathlib import Path

RESOURCES = Path(__file__).resolve().parents[1] / "resources"
ICON = RESOURCES / "icon.svg"
SAMPLES = RESOURCES / "sample"
TRANSLATIONS = RESOURCES / "i18n"
LOOK_PROPERTY = "gwr/look"
NAMED_PROPERTY = "gwr/named"  # kept in a project, but not in a file: the menu has been filled
# Other formats that QGIS writes drop features, reorder them or rename the file.
LAYER_EXTENSIONS = ("gpkg", "shp", "geojson", "csv", "xlsx")
RASTER_EXTENSIONS = ("tif", "tiff")
TEXT_EXTENSIONS, WORKBOOK_EXTENSIONS = ("csv", "tsv", "txt", "psv"), ("xlsx", "ods", "xls")
