"""What a format cannot take is changed openly or refused early; what is returned can be used."""

import csv
import json
import math
import shutil
import zipfile

import pytest
from checkout import ROOT
from dense import close
from hypothesis import given
from hypothesis import strategies as st
from qgis.core import QgsProcessingException, QgsProcessingModelAlgorithm, QgsVectorLayer
from qgis.PyQt.QtCore import QByteArray
from running import (
    contents,
    edited_houses,
    house_layer,
    house_parameters,
    houses,
    mapped_fields,
    refused_before_the_fit,
    run,
    save_as,
)

pytestmark = pytest.mark.usefixtures("plugin")


def in_turn(*labels):
    return lambda row: labels[int(row["id"]) % len(labels)]


def test_a_geopackages_other_layers_are_kept_and_named(tmp_path):
    path = save_as(house_layer(), tmp_path / "project.gpkg", "roads")
    for predictor in ("income", "age"):
        result = houses(PREDICTORS=[predictor], OUTPUT=path)
        assert "other layers, which are kept: “roads”" in result.warnings
        assert mapped_fields(result.layer) == {f"b_{predictor}", f"p_{predictor}"}
    assert QgsVectorLayer(f"{path}|layername=roads").featureCount() == 120


def test_a_workbook_with_other_sheets_is_refused(tmp_path):
    path = save_as(house_layer(), tmp_path / "book.xlsx", "budget")
    before = contents(tmp_path)
    refused_before_the_fit("other sheets, which would be lost: “budget”", OUTPUT=path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["gpkg results.gpkg", "(1).gpkg", "[a] " + "long" * 9 + ".xlsx"])
def test_any_files_name_gives_a_layer_or_sheet_that_is_allowed(name, tmp_path):
    for _ in range(2):
        result = houses(OUTPUT=tmp_path / name)
        assert (result.layer.featureCount(), result.warnings) == (120, "")
    if name.endswith(".xlsx"):
        with zipfile.ZipFile(tmp_path / name) as book:
            assert b'name="_a_ longlonglonglonglonglonglon"' in book.read("xl/workbook.xml")


@pytest.mark.parametrize(
    ("output", "field", "message"),
    [
        ("o.shp", ("string", in_turn(*"a" * 99, "é" * 128)), r"254 bytes.*“extra”.*256.*id 99"),
        ("o.shp", ("binary", in_turn(QByteArray(b"\0"))), "binary field “extra”"),
        ("o.xlsx", ("string", in_turn(*"a" * 99, "a" * 32_768)), "32,767 characters"),
        ("o" * 300 + ".gpkg", ("string", in_turn("a")), "too long"),
    ],
    ids=["long text", "binary", "long cell", "long name"],
)
def test_what_a_format_would_lose_is_refused_before_the_fit(output, field, message, tmp_path):
    source = house_layer(extra=(field[0].replace("string", "string(0)"), field[1]))
    refused_before_the_fit(message, source, OUTPUT=tmp_path / output)
    assert contents(tmp_path) == {}


def test_a_table_name_that_a_geopackage_forbids_is_refused_before_the_fit(tmp_path):
    path = save_as(house_layer(), tmp_path / "data.gpkg")
    for file in (path, tmp_path / "new.gpkg"):
        refused_before_the_fit("gpkg", OUTPUT=f"ogr:dbname='{file}' table=\"gpkg_fit\" (geom)")


def test_a_shapefile_keeps_the_digits_of_the_inputs_numbers(tmp_path):
    numbers = 1.23456789012345e-20, 1.23456789012345e30
    source = house_layer(tiny=("double", in_turn(numbers[0])), huge=("double", in_turn(numbers[1])))
    result = houses(source, OUTPUT=tmp_path / "o.shp")
    assert (result.values("tiny")[0], result.values("huge")[0]) == pytest.approx(numbers, 1e-14, 0)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "csv", "xlsx"])
def test_a_list_keeps_its_items_apart(suffix, tmp_path):
    source = house_layer(tags=("stringlist", in_turn(["a", "b,c"])))
    kept = houses(source, OUTPUT=tmp_path / f"o.{suffix}").values("tags")[0]
    assert (kept if isinstance(kept, list) else json.loads(kept)) == ["a", "b,c"]


@pytest.mark.parametrize("first", [math.nan, math.inf])
def test_geojson_gets_null_for_a_number_that_json_lacks(first, tmp_path):
    source = house_layer(some=("double", in_turn(1.5, first)), all=("double", in_turn(first)))
    result = houses(source, OUTPUT=tmp_path / "o.geojson")
    assert (result.values("some"), result.values("all")) == ([None, 1.5] * 60, [None] * 120)


def test_a_csv_file_keeps_its_header_when_a_field_is_named_after_a_year(tmp_path):
    source = house_layer(**{"2020": ("double", lambda row: float(row["age"]))})
    result = houses(source, PREDICTORS=["income", "2020"], OUTPUT=tmp_path / "o.csv")
    close(result.numbers("2020"), houses().numbers("age"))
    close(result.numbers("b_2020"), houses().numbers("b_age"), 1e-12)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "shp"])
def test_line_breaks_and_quotes_in_names_do_not_hide_the_results(suffix, tmp_path):
    extra = {"Area\n(m2)": ("double", lambda row: float(row["age"]))}
    source = house_layer(**extra, kind=("string", in_turn('6" pipe', "other", "other")))
    model = {"PREDICTORS": ["kind", "Area\n(m2)"]}
    result, expected = (
        houses(source, **model, OUTPUT=tmp_path / f"o.{suffix}"),
        houses(source, **model),
    )
    slopes = [name for name in result.layer.fields().names() if name.startswith("b_")][1:]
    close(result.numbers(slopes[0]), expected.numbers('b_kind_6" pipe'), 1e-12)
    close(result.numbers(slopes[1]), expected.numbers("b_Area\n(m2)"), 1e-12)
    assert suffix == "xlsx" or slopes[0] in mapped_fields(result.layer)


def test_nothing_in_a_csv_file_is_a_formula_and_its_labels_still_match_the_model(tmp_path):
    labels = "=1+1", "@home", "-A1", "+SUM(A1)"
    source = edited_houses(
        tmp_path, **{"=kind": in_turn(*labels), "gain": in_turn("-1.5", "-", "+2")}
    )
    outputs = {"OUTPUT": tmp_path / "o.csv", "MODEL": tmp_path / "m.gwr"}
    result = houses(source, PREDICTORS=["=kind"], METHOD=1, **outputs)
    with outputs["OUTPUT"].open(encoding="utf-8-sig", newline="") as file:
        cells = {cell for row in csv.reader(file) for cell in row if cell.startswith(tuple("=+-@"))}
    assert {"-1.5", "-", "+2"} <= cells
    assert all(cell[0] in "+-" and float(cell) for cell in cells - {"-"})
    assert "120 texts in “_=kind”" in result.warnings
    mapping = {"INPUT": outputs["OUTPUT"], "FIELD_MAP": ["=kind", "_=kind"]}
    again = run("gwr:predict", {"MODEL": outputs["MODEL"], **mapping})
    close(again.numbers("predicted"), result.numbers("fitted"))


def test_a_name_without_an_extension_gets_one_and_its_whole_path_is_told(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = houses(OUTPUT="poverty", REPORT="poverty", MODEL="poverty")
    for name, extension in {"OUTPUT": "gpkg", "REPORT": "html", "MODEL": "gwr"}.items():
        assert result[name] == str(tmp_path / f"poverty.{extension}")
        assert f"Written: {result[name]}" in result.log.lines
    shutil.copy(result["MODEL"], tmp_path / "saved-without")
    for model in (result["MODEL"], "poverty", "saved-without"):
        assert "age" in run("gwr:test", {"MODEL": model, "TEST": 4})["P_VALUES"]
    raster = run("gwr:surfaces", {"MODEL": "poverty", "OUTPUT": "map", "CELL_SIZE": 900})["OUTPUT"]
    assert raster == str(tmp_path / "map.tif")


def test_returned_bandwidths_and_scales_are_accepted_whatever_the_names(tmp_path):
    name = 'Smith, J "jr"'
    source = house_layer(
        owner=("string", in_turn(name, "b", "b")),
        **{"depth, m": ("double", in_turn(1.0, 2.0, 4.0, 7.0))},
    )
    model = house_parameters(source, PREDICTORS=["income", "owner"], METHOD=1, BANDWIDTH=None)
    first = run("gwr:multiscale", model)
    again = run("gwr:multiscale", {**model, "BANDWIDTHS": first["TERM_BANDWIDTHS"]})
    assert again["TERM_BANDWIDTHS"] == first["TERM_BANDWIDTHS"]
    assert again["RSS"] == pytest.approx(first["RSS"], rel=1e-4)
    model |= {"AXES": ["depth, m"], "TIME": "id"}
    first = run("gwr:spacetime", model)
    held = {name: first[name] for name in ("BANDWIDTH", "BANDWIDTH_TYPE", "TIME_SCALE")}
    again = run("gwr:spacetime", {**model, **held, "SCALES": first["AXIS_SCALES"]})
    assert again["RSS"] == pytest.approx(first["RSS"])


@given(st.lists(st.tuples(st.text('a,"\n ;', min_size=1), st.just("1.5")), min_size=1))
def test_any_pairs_survive_being_a_text(pairs):
    from gwr_toolbox.gwr_plugin.wording import cells_of, pairs_text

    assert cells_of(pairs_text(pairs)) == [cell for pair in pairs for cell in pair]


@pytest.mark.parametrize(
    "text",
    [
        "host=h password='se cr\\'et' table=\"t\"",
        "'INPUT':'postgres://user=\\'u\\' password=\\'se cr et\\' table=\"t\"'",
        "PG:dbname=d PASSWORD=secret",
        "postgresql://user:se@cret@host/db",
        "MSSQL:server=s;PWD=secret;database=d",
    ],
)
def test_passwords_are_hidden_in_any_spelling(text):
    from gwr_toolbox.gwr_plugin.wording import without_passwords

    hidden = without_passwords(text)
    assert "…" in hidden and "cr" not in hidden and "et" not in hidden
    assert hidden.endswith(('table="t"', 'table="t"\'', "=…", "@host/db", ";database=d"))


def test_a_text_that_cannot_be_a_path_gets_the_usual_message():
    with pytest.raises(QgsProcessingException, match="not found"):
        houses("x" * 300 + ".csv")


def test_the_shipped_graphical_model_is_valid_in_the_modeller():
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "resources" / "models" / "fit_predict_surfaces.model3"))
    assert model.validate() == (True, [])
    assert "MASK" in model.childAlgorithm("surfaces").parameterSources()
