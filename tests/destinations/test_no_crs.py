"""Data without a CRS stay without one, and are never taken for longitude and latitude."""

import pytest
from gwr_toolbox.gwr_plugin.layers.common.crs import known_crs
from osgeo import gdal
from qgis.core import QgsLayoutItemScaleBar, QgsProject
from running import edited_houses, houses, run

pytestmark = pytest.mark.usefixtures("opened")


@pytest.fixture
def plot(tmp_path):
    """80 m across, so that its coordinates could be degrees."""
    corner = {"x": 500_000, "y": 5_600_000}
    shrunk = {a: lambda row, a=a: (float(row[a]) - corner[a]) / 125 for a in corner}
    return edited_houses(tmp_path, **shrunk)


@pytest.mark.parametrize("name", [None, "a.gpkg", "a.shp", "a.geojson", "a.csv"])
def test_the_result_has_no_crs_and_gives_the_same_fit_and_a_true_scale(plot, name, tmp_path):
    for _ in range(2):  # a GeoPackage is written in another way once it is there
        first = houses(plot, CRS=None, OUTPUT=tmp_path / name if name else "memory:")
    layer = first.layer
    assert not layer.crs().isGeographic() and not known_crs(layer.crs()).isValid()
    assert houses(layer)["AICC"] == pytest.approx(first["AICC"])
    figure = run("gwr:figure", {"INPUT": layer, "OUTPUT": tmp_path / "figure.png", "DPI": 72})
    layout = QgsProject.instance().layoutManager().layoutByName(figure["LAYOUT"])
    (bar,) = (item for item in layout.items() if isinstance(item, QgsLayoutItemScaleBar))
    assert (bar.unitsPerSegment(), bar.unitLabel()) == (20, "map units")


def test_a_geopackages_placeholder_is_not_taken_for_degrees(plot, tmp_path):
    """Release 2 wrote such files, and so does GDAL before 3.9."""
    first, path = houses(plot, CRS=None, OUTPUT=tmp_path / "a.shp"), tmp_path / "old.gpkg"
    gdal.VectorTranslate(str(path), first["OUTPUT"], layerCreationOptions=["SRID=0"])
    assert houses(path)["AICC"] == pytest.approx(first["AICC"])
