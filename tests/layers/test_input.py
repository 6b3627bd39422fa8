"""Layers as people have them: the same result as the clean twin, or a message with a cure."""

import json

import numpy as np
import pytest
from dense import close
from gwr_toolbox.gwr_plugin.layers.reading.number_parsing import Readings
from hypothesis import given
from hypothesis import strategies as st
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsVectorLayer,
)
from running import CLEAN_RSS, LAYERS, edited_houses, house_layer, house_rows, houses, run

pytestmark = pytest.mark.usefixtures("plugin")


def assert_clean(result):
    assert result["RSS"] == pytest.approx(CLEAN_RSS, rel=1e-7)
    assert result.numbers("b_income")[0] == pytest.approx(10.738218, abs=1e-5)
    assert result.numbers("dx_income")[0] == pytest.approx(-0.562505, abs=1e-6)


def memory_houses(kind, shape, crs="EPSG:32632", extra="", value=None):
    fields = f"field=price:double&field=income:double&field=age:double{extra}"
    layer = QgsVectorLayer(f"{kind}?crs={crs}&{fields}", "houses", "memory")
    for row in house_rows():
        feature = QgsFeature(layer.fields())
        values = [float(row[name]) for name in ("price", "income", "age")]
        feature.setAttributes(values + ([value(row)] if extra else []))
        feature.setGeometry(QgsGeometry.fromWkt(shape(float(row["x"]), float(row["y"]))))
        assert layer.dataProvider().addFeature(feature)
    return layer


def point(x, y):
    return f"POINT({x} {y})"


@pytest.mark.parametrize("name", ["clean.csv", "decimal-commas.csv"])
def test_clean_twins(name):
    result = houses(name)
    assert_clean(result)
    assert result.warnings == ""


@pytest.mark.parametrize(
    ("kind", "shape"),
    [
        ("PointZM", lambda x, y: f"POINT ZM({x} {y} {x % 97} 5)"),
        ("MultiPoint", lambda x, y: f"MULTIPOINT({x - 9} {y}, {x + 9} {y})"),
        ("LineString", lambda x, y: f"LINESTRING({x - 9} {y - 2}, {x + 9} {y + 2})"),
        (
            "CurvePolygon",
            lambda x, y: f"CURVEPOLYGON(CIRCULARSTRING({x - 9} {y}, {x + 9} {y}, {x - 9} {y}))",
        ),
        (
            "Polygon",
            lambda x, y: (
                f"POLYGON(({x - 9} {y - 9}, {x + 9} {y + 9}, {x + 9} {y - 9}, "
                f"{x - 9} {y + 9}, {x - 9} {y - 9}))"
            ),
        ),
        ("Polygon", lambda x, y: f"POLYGON(({x} {y}, {x} {y}, {x} {y}, {x} {y}))"),
    ],
)
def test_any_geometry_is_located_and_kept(kind, shape, tmp_path):
    layer = memory_houses(kind, shape)
    result = houses(layer, REPORT=tmp_path / "report.html")
    assert_clean(result)
    first = [next(each.getFeatures()).geometry().asWkt() for each in (layer, result.layer)]
    assert first[0] == first[1]


def test_multipart_polygons_and_a_bow_tie():
    result = houses("polygons.geojson")
    assert result["N_USED"] == 120
    assert result["RSS"] == pytest.approx(CLEAN_RSS, rel=2e-3)


def test_feet_give_the_same_rates_per_km():
    layer = memory_houses("Point", lambda x, y: point(x * 3937 / 1200, y * 3937 / 1200))
    layer.setCrs(QgsCoordinateReferenceSystem("PROJ:+proj=utm +zone=32 +datum=WGS84 +units=us-ft"))
    assert_clean(houses(layer))


def test_axes_that_do_not_point_east_and_north_are_warned_of():
    layer = memory_houses("Point", lambda x, y: point(x - 505e3, y - 27e5), "EPSG:2053")
    assert "turned up to 180°" in houses(layer).warnings


def test_without_a_crs_rates_are_per_map_unit():
    result = houses(CRS=None)
    assert result.numbers("dx_income")[0] == pytest.approx(-0.562505e-3, rel=1e-5)
    assert "per map unit" in result.layer.fields().field("dx_income").alias()


def test_the_antimeridian_changes_nothing(tmp_path):
    shifted = json.loads((LAYERS / "antimeridian.geojson").read_text())
    for feature in shifted["features"]:
        lon, lat = feature["geometry"]["coordinates"]
        feature["geometry"]["coordinates"] = [lon % 360 - 90, lat]
    (tmp_path / "shifted.geojson").write_text(json.dumps(shifted))
    across, beside = houses("antimeridian.geojson"), houses(tmp_path / "shifted.geojson")
    for name in ("b_income", "dx_income", "dy_age"):
        close(across.numbers(name), beside.numbers(name))


def test_polygons_that_straddle_the_antimeridian():
    def place(x, y):
        return 180 + (x - 505000) / 1e4, 60 + (y - 5605000) / 1e4

    def square(x, y):
        lon, lat = place(x, y)
        ring = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
        corners = (f"{(lon + dx / 9 + 180) % 360 - 180} {lat + dy / 9}" for dx, dy in ring)
        return f"POLYGON(({', '.join(corners)}))"

    points = memory_houses("Point", lambda x, y: point(*place(x, y)), "EPSG:4326")
    assert houses(memory_houses("Polygon", square, "EPSG:4326"))["RSS"] == pytest.approx(
        houses(points)["RSS"]
    )


def test_degrees_agree_with_metres_and_web_mercator_is_warned_of():
    def reprojected(crs):
        layer = memory_houses("Point", point)
        return houses(run("native:reprojectlayer", {"INPUT": layer, "TARGET_CRS": crs}).layer)

    degrees = reprojected("EPSG:4326")
    close(degrees.numbers("dx_income"), houses().numbers("dx_income"), 0.01)
    assert degrees.warnings == ""
    assert "1.58 to 1.58 times the true" in reprojected("EPSG:3857").warnings


def test_missing_values_stay_as_null_rows_and_are_counted(tmp_path):
    result = houses("missing.csv", REPORT=tmp_path / "report.html")
    reasons = {row + 1: why for row, why in enumerate(result.values("status")) if why}
    assert reasons == {
        5: "no value in price",
        10: "no value in income",
        15: "no value in age",
        20: "no location",
        25: "no value in income",
    }
    assert (np.flatnonzero(np.isnan(result.numbers("b_income"))) + 1).tolist() == list(reasons)
    assert (result.layer.featureCount(), result["N_USED"]) == (120, 115)
    assert result["RSS"] == pytest.approx(37108.0628)
    assert result.numbers("b_income")[0] == pytest.approx(10.634927)
    assert "no value in income: 2" in result.warnings
    assert "no value in income: 2" in result.text()


@pytest.mark.parametrize(
    ("source", "changes", "message"),
    [
        ("typo.csv", {}, r"“income”.*“4o\.5” is not a number.*\(id 42\)"),
        ("dependent.csv", {}, "“age”.*“income”"),
        ("six-rows.csv", {}, "6 usable rows.*at least 12"),
        ("clean.csv", {"PREDICTORS": ["price", "age"]}, "“price” is among the predictors"),
        ("clean.csv", {"PREDICTORS": ["incme"]}, "Did you mean “income”"),
        ("clean.csv", {"PREDICTORS": ["id"]}, "“id” looks like an identifier"),
        ("clean.csv", {"CATEGORICAL": ["age"]}, "“age” has .* identifier"),
        ("clean.csv", {"X_FIELD": None, "Y_FIELD": None}, "no geometry.*X_FIELD"),
        ("clean.csv", {"CRS": "EPSG:4326"}, "Check the CRS"),
        ("clean.csv", {"BANDWIDTH": 5}, "smallest bandwidth that works is 11"),
        ("clean.csv", {"BANDWIDTH": 5000}, "choose a fixed bandwidth"),
        ("categories.csv", {"RESPONSE": "kind"}, "“kind”.*“flat” is not a number"),
    ],
)
def test_refusals(source, changes, message):
    with pytest.raises(QgsProcessingException, match=message):
        houses(source, **changes)


def test_a_no_data_code_is_warned_of():
    assert "“age” holds -9999" in houses("no-data-code.csv").warnings


def test_text_categories_become_dummies():
    result = houses("categories.csv", PREDICTORS=["income", "age", "kind"])
    assert result["RSS"] == pytest.approx(29488.0101)
    assert result.numbers("b_income")[0] == pytest.approx(10.848895)
    assert any("reference level" in line for line in result.log.lines)


def test_codes_and_booleans_equal_their_text_twins(tmp_path):
    def odd(row):
        return int(row["id"]) % 3 == 0

    predictors = {"PREDICTORS": ["income", "zone"]}
    text = houses(
        edited_houses(tmp_path, zone=lambda row: " Yes" if odd(row) else "no"), **predictors
    )
    flags = houses(
        memory_houses("Point", point, extra="&field=zone:boolean", value=odd), **predictors
    )
    coded = memory_houses(
        "Point", point, extra="&field=zone:double", value=lambda r: 7.0 if odd(r) else 3.0
    )
    close(flags.numbers("b_zone"), text.numbers("b_zone"))
    close(
        houses(coded, CATEGORICAL=["zone"], **predictors).numbers("b_zone_7"),
        text.numbers("b_zone"),
    )


@pytest.mark.parametrize(
    ("stray", "warning"),
    [("cafe\u0301 ", ""), ("ｃａｆé", ""), ("Café.", "differ only in"), ("cafe", "misspelling")],
)
def test_a_stray_spelling_of_a_category_is_merged_or_warned_of(stray, warning, tmp_path):
    def kind(row):
        return stray if row["id"] == "1" else ["shop", "café"][int(row["id"]) % 2]

    result = houses(edited_houses(tmp_path, kind=kind), PREDICTORS=["kind"])
    assert warning in result.warnings
    assert sum(name.startswith("b_kind") for name in result.layer.fields().names()) == 1 + bool(
        warning
    )


def test_a_rare_boolean_is_null_where_no_window_sees_it():
    model = {"PREDICTORS": ["income", "age", "seafront"]}
    result = houses("categories.csv", **model)
    unknown = np.isnan(result.numbers("b_seafront"))
    assert unknown[result.numbers("x") < 504000].all()
    assert not unknown.all()
    assert all("seafront" in why for why in np.array(result.values("status"))[unknown])
    west = result.numbers("x") < 502000
    close(result.numbers("b_income")[west], houses().numbers("b_income")[west])
    assert houses("categories.csv", **model, BANDWIDTH=None)["AICC"] <= result["AICC"]


def test_a_transect_has_no_derivative_across_it():
    result = houses("transect.csv")
    assert np.isfinite(result.numbers("dx_income")).all()
    assert result.values("dy_income") == [None] * 120
    assert all("dy unknown" in why for why in result.values("status"))


def test_one_building():
    assert np.isfinite(houses("one-building.csv").numbers("b_income")).all()
    assert houses("one-building.csv", BANDWIDTH=None)["N_USED"] == 120


def test_a_remote_feature_is_named():
    result = houses("remote.csv", BANDWIDTH=None, BANDWIDTH_TYPE=1)
    (row,) = np.flatnonzero(np.isnan(result.numbers("b_income")))
    assert result["BANDWIDTH"] < 20_000
    assert f"(id {row + 1})" in result.warnings
    assert result.values("status")[row] == "too few observations in reach"


def test_an_ambiguous_comma_is_refused_unless_other_fields_settle_it(tmp_path):
    thousands = {"price": lambda row: f"{float(row['price']):,.0f}"}
    whole = {
        name: lambda row, name=name: f"{float(row[name]):.0f}"
        for name in ("x", "y", "income", "age")
    }
    with pytest.raises(QgsProcessingException, match="“2,132” is ambiguous"):
        houses(edited_houses(tmp_path, **thousands, **whole))
    assert "It was read as 2132" in houses(edited_houses(tmp_path, **thousands)).warnings


def test_mixed_decimal_marks_are_refused(tmp_path):
    source = edited_houses(tmp_path, age=lambda row: "12,5" if row["id"] == "3" else row["age"])
    with pytest.raises(QgsProcessingException, match=r"“12,5” does not use “\.”.*id 3"):
        houses(source)


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("$1,234.50", 1234.5),
        ("1 234,5 €", 1234.5),
        ("1\u202f234\u202f567", 1234567),
        ("1'234.5", 1234.5),
        ("12,34,567.5", 1234567.5),
        ("−3,5", -3.5),
        ("(12.5)", -12.5),
        ("0,125", 0.125),
        ("1,5E-3", 0.0015),
        ("1.234.567", 1234567),
        ("1,23,4", None),
        ("1_000", None),
        ("12 5", None),
        ("<5", None),
    ],
)
def test_spellings_of_numbers(text, number):
    readings = Readings.of([text])
    assert readings.by(readings.decimal or ".")[text] == number


@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]))
def test_any_grouped_number_reads_back(number, marks):
    text = f"{number:,.2f}".translate(str.maketrans(",.", marks))
    readings = Readings.of([text])
    assert readings.value(text, readings.decimal) == float(f"{number:.2f}")


def test_longitudes_in_a_crs_without_a_code_get_great_circles():
    wkt = (
        'GEOGCS["GRS 1980(IUGG, 1980)",DATUM["D_unknown",SPHEROID["GRS80",6378137,298.257222101]],'
        'PRIMEM["Greenwich",0],UNIT["Degree",0.017453292519943295]]'
    )
    layer = run("native:reprojectlayer", {"INPUT": house_layer(), "TARGET_CRS": "EPSG:4326"}).layer
    expected = houses(layer).numbers("dx_income")
    layer.setCrs(QgsCoordinateReferenceSystem.fromWkt(wkt))
    close(houses(layer).numbers("dx_income"), expected)
