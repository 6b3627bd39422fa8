"""What the plugin must know before the engine is loaded: files, formats and layer properties."""

from pathlib import Path

RESOURCES = Path(__file__).resolve().parents[1] / "resources"
MANUAL = RESOURCES.parent / "docs"
ICON = RESOURCES / "icon.svg"
SAMPLES = RESOURCES / "sample"
TRANSLATIONS = RESOURCES / "i18n"
LOOK_PROPERTY = "gwr/look"
RASTER_LOOK_PROPERTY = "gwr/raster_look"
FIGURE_PROPERTY = "gwr/figure"  # of a panel's layer: the name of its print layout
MODEL_PROPERTY = "gwr/model"  # the path of a result's model file
SHOWN_PROPERTY = "gwr/shown"  # the title of the theme that a style draws
NAMED_PROPERTY = "gwr/named"  # kept in a project, but not in a file: the menu has been filled
# Other formats that QGIS writes drop features, reorder them or rename the file.
LAYER_EXTENSIONS = ("gpkg", "shp", "geojson", "csv", "xlsx")
RASTER_EXTENSIONS = ("tif", "tiff")
TABLE_EXTENSIONS = ("csv", "xlsx")
FIGURE_EXTENSIONS = ("pdf", "svg", "png")
TEXT_EXTENSIONS = ("csv", "tsv", "txt", "psv")
WORKBOOK_EXTENSIONS = ("xlsx", "ods", "xls")
