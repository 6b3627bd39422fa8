"""gwr:spacetime, and the reading of times."""

import datetime

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox.gwr_plugin.layers.reading.dates import spelled_moment
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal
from qgis.core import (
    QgsDateTimeRange,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessingException,
    QgsVectorLayer,
    QgsVectorLayerTemporalContext,
)
from qgis.PyQt.QtCore import QDate, QDateTime
from running import XY, edited_houses, house_arrays, house_parameters, house_rows, run, write_csv

pytestmark = pytest.mark.usefixtures("plugin")


@given(
    st.datetimes(datetime.datetime(1700, 1, 1), datetime.datetime(2200, 1, 1)),
    st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M:%S", "%d %b %Y %I:%M:%S %p", "%B %d, %Y %H:%M:%SZ"]
    ),
)
def test_spelled_dates_read_back(moment, form):
    assert spelled_moment(moment.strftime(form), day_first=True) == moment.replace(microsecond=0)


def sold(row):
    return datetime.date(2015, 1, 1) + datetime.timedelta(int(row["id"]) * 761 % 3000)


YEARS = np.array(
    [1970 + (sold(row) - datetime.date(1970, 1, 1)).days / 365.25 for row in house_rows()]
)


def spacetime(source, **changes):
    return run(
        "gwr:spacetime", house_parameters(source, **{"TIME": "sold", "TIME_SCALE": 0.8, **changes})
    )


@pytest.fixture(scope="module")
def known():
    coords, x, y = house_arrays()
    return dense.fit(np.column_stack([coords, YEARS]), x, y, bandwidth=60, scales=[1, 1, 800])


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%d %b %Y", "%Y-%m-%d 02:00+02:00"]
)
def test_dates_as_text(plugin, known, form, tmp_path):
    result = spacetime(edited_houses(tmp_path, sold=lambda row: sold(row).strftime(form)))
    close(result.numbers("dt_income"), known.gradients[:, 1, 2])
    close(result.numbers("sedt_age"), known.gradient_standard_errors[:, 2, 2])
    close(result.numbers("dx_income"), 1000 * known.gradients[:, 1, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lambda row: f"0{int(row['id']) % 9 + 1}/03/2020", "day and month are ambiguous"),
        (
            lambda row: "2020-02-30" if row["id"] == "7" else sold(row),
            "“2020-02-30” is not a date.*id 7",
        ),
        (lambda row: 2020, "same in every row"),
    ],
)
def test_bad_times(plugin, text, message, tmp_path):
    with pytest.raises(QgsProcessingException, match=message):
        spacetime(edited_houses(tmp_path, sold=text))


def dated_layer():
    fields = "field=price:double&field=income:double&field=age:double&field=sold:date"
    layer = QgsVectorLayer(f"PointZ?crs=EPSG:32632&{fields}", "houses", "memory")
    for row, years in zip(house_rows(), YEARS):
        feature = QgsFeature(layer.fields())
        feature.setAttributes(
            [*(float(row[n]) for n in ("price", "income", "age")), QDate(sold(row))]
        )
        feature.setGeometry(QgsGeometry.fromWkt(f"POINT Z({row['x']} {row['y']} {years})"))
        layer.dataProvider().addFeature(feature)
    return layer


def test_date_fields_and_heights_and_the_temporal_controller(plugin, known, tmp_path):
    by_height = spacetime(dated_layer(), TIME=None, TIME_SCALE=None, USE_Z=True, SCALES=["Z", 0.8])
    close(by_height.numbers("dz_income"), known.gradients[:, 1, 2])
    result = spacetime(
        dated_layer(), OUTPUT=tmp_path / "o.gpkg", REPORT=tmp_path / "r.html", BIAS=True
    )
    close(result.numbers("dt_income"), known.gradients[:, 1, 2])
    assert "One year counts as 0.800 km" in result.text()
    assert "The coefficients along sold" in result.text()
    layer, context = result.layer, QgsVectorLayerTemporalContext()
    layer.loadDefaultStyle()  # QGIS 3.22 resets the time settings while it opens a file
    context.setLayer(layer)
    year = QgsDateTimeRange(QDateTime(2018, 1, 1, 0, 0), QDateTime(2018, 12, 31, 12, 0))
    shown = QgsFeatureRequest().setFilterExpression(
        layer.temporalProperties().createFilterString(context, year)
    )
    assert len(list(layer.getFeatures(shown))) == sum(
        sold(row).year == 2018 for row in house_rows()
    )


def test_prediction_and_surfaces_at_a_time(plugin, tmp_path):
    source = edited_houses(tmp_path, sold=sold)
    fitted = spacetime(source, MODEL=tmp_path / "m.gwr", TIME_SCALE=None, BANDWIDTH=None)
    model = {"MODEL": fitted["MODEL"]}
    close(
        run("gwr:predict", {**model, "INPUT": source, **XY}).numbers("predicted"),
        fitted.numbers("fitted"),
    )
    again = spacetime(source, TIME_SCALE=fitted["TIME_SCALE"], BANDWIDTH=None)
    assert again["AICC"] == pytest.approx(fitted["AICC"])
    place = {"INPUT": write_csv(tmp_path / "one.csv", [{"x": 505050, "y": 5605050}]), **XY}
    cell = {
        "EXTENT": "505000,505100,5605000,5605100",
        "CELL_SIZE": 100,
        "OUTPUT": tmp_path / "s.tif",
    }
    for algorithm, where in (("gwr:predict", place), ("gwr:surfaces", cell)):
        with pytest.raises(QgsProcessingException, match="“sold”"):
            run(algorithm, {**model, **where})
    raster = gdal.Open(run("gwr:surfaces", {**model, **cell, "TIME": "2030-06-01"})["OUTPUT"])
    bands = [raster.GetRasterBand(k + 1).GetDescription() for k in range(raster.RasterCount)]
    point = run("gwr:predict", {**model, **place, "TIME": "2030-06-01"})
    for name in ("b_income", "dt_income"):
        close(raster.ReadAsArray()[bands.index(name), 0], point.numbers(name), 1e-6)
    assert point.values("extrapolated") == [1]
