"""Nothing is lost or half written, in any format."""

import json
import os
import shutil
import sys
import zipfile

import headless
import pytest
from checkout import ROOT
from dense import close
from gwr_toolbox.gwr_plugin.layers.common.naming import resolved_names
from gwr_toolbox.gwr_plugin.layers.common.qt import new_field
from hypothesis import given
from hypothesis import strategies as st
from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingException,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from running import (
    CLEAN_RSS,
    GEORGIA,
    LAYERS,
    XY,
    Log,
    call,
    contents,
    edited_houses,
    house_rows,
    houses,
    mapped_fields,
    run,
)

pytestmark = pytest.mark.usefixtures("plugin")
FORMATS = ["gpkg", "shp", "geojson", "csv"]
AWKWARD = list(house_rows("names.csv")[0])
MODEL = {"RESPONSE": AWKWARD[3], "PREDICTORS": AWKWARD[4:6]}


def test_a_spreadsheet_keeps_the_numbers_and_takes_text_as_text(tmp_path):
    source = edited_houses(tmp_path, note=lambda row: "=1+1")
    result = houses(source, OUTPUT=tmp_path / "out.xlsx")
    assert result.numbers("b_age") == pytest.approx(houses(source).numbers("b_age"), rel=1e-12)
    assert set(result.values("note")) == {"=1+1"}
    with zipfile.ZipFile(result["OUTPUT"]) as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")


@pytest.mark.parametrize("suffix", [*FORMATS, "memory"])
def test_awkward_names_survive_and_so_does_a_run_on_the_output(suffix, tmp_path):
    def destination(name):
        return "memory:" if suffix == "memory" else tmp_path / f"{name} $ü'.{suffix}"

    clean = houses()
    first = houses("names.csv", **MODEL, OUTPUT=destination("first"), REPORT=tmp_path / "r.html")
    names = first.layer.fields().names()
    inputs, results = names[-42:-35], names[-35:]
    if suffix != "shp":
        own = QgsVectorLayer(str(LAYERS / "names.csv")).fields().names()
        assert inputs == [name.replace('"', "'") if suffix == "csv" else name for name in own]
    for old, new in zip(AWKWARD, inputs):
        assert first.values(new) == [row[old] for row in house_rows("names.csv")]
    close(first.numbers(results[8]), clean.numbers("b_income"), 1e-12)
    assert mapped_fields(first.layer) == {results[8], results[11]}
    assert results[24] == "fitted_2"
    assert "<td>fitted_2</td>" in first.text()
    assert "Preis &lt;b&gt;€" in first.text()
    assert "<b>" not in first.text()

    model = {"RESPONSE": inputs[3], "PREDICTORS": inputs[4:6], "BANDWIDTH": 60, **XY}
    second = run(
        "gwr:regression", {"INPUT": first["OUTPUT"], **model, "OUTPUT": destination("second")}
    )
    assert second["RSS"] == pytest.approx(CLEAN_RSS)
    for name in inputs:
        assert second.values(name) == first.values(name)
    for name in results[:-4] + results[-3:]:  # all but the status
        close(second.numbers(name), first.numbers(name), 1e-14)
    again = second.layer.fields().names()[-35:]
    assert mapped_fields(second.layer) == {again[8], again[11]}


@pytest.mark.parametrize("suffix", FORMATS)
def test_tiny_and_huge_values_keep_their_digits(suffix, tmp_path):
    source = edited_houses(
        tmp_path, income=lambda r: f"{r['income']}e16", age=lambda r: f"{r['age']}e-16"
    )
    result, clean = houses(source, OUTPUT=tmp_path / f"out.{suffix}"), houses()
    close(result.numbers("dx_income") * 1e16, clean.numbers("dx_income"), 1e-10)
    close(result.numbers("b_age") / 1e16, clean.numbers("b_age"), 1e-10)


@pytest.mark.parametrize("table", [False, True])
def test_fields_named_like_a_geopackages_own_columns(table, tmp_path):
    source = QgsVectorLayer(str(LAYERS / "polygons.geojson")).materialize(QgsFeatureRequest())
    for name, value in {"fid": "same", "geom": "text", "AGE": "old"}.items():
        source.addExpressionField(f"'{value}'", new_field(name, "text"))
    path = tmp_path / "out.gpkg"
    result = houses(source, OUTPUT=f"ogr:dbname='{path}' table=\"fit\" (geom)" if table else path)
    kept = result.layer.fields().names()[5:8]
    assert [result.values(name) for name in kept] == [[v] * 120 for v in ("same", "text", "old")]
    assert result.layer.isSpatial()


def test_a_table_can_join_the_input_in_its_geopackage_but_not_replace_it(tmp_path):
    path = shutil.copy(GEORGIA["INPUT"], tmp_path)

    def into(table):
        output = f"ogr:dbname='{path}' table=\"{table}\" (geom)"
        return run(
            "gwr:regression", {**GEORGIA, "INPUT": f"{path}|layername=georgia", "OUTPUT": output}
        )

    for _ in range(2):
        assert mapped_fields(into("fit").layer) == {"b_PctFB", "p_PctFB"}
    with pytest.raises(QgsProcessingException, match="also an input"):
        into("Georgia")
    assert QgsVectorLayer(f"{path}|layername=georgia").featureCount() == 159


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"OUTPUT": "in.csv"}, "also an input"),
        ({"OUTPUT": "link.csv"}, "also an input"),
        ({"REPORT": "in.csv"}, "also an input"),
        ({"OUTPUT": "out.csv", "REPORT": "out.csv"}, "also another output"),
        ({"OUTPUT": "nowhere/out.gpkg"}, "cannot be written"),
        ({"REPORT": "folder.html"}, "cannot be written"),
        ({"OUTPUT": "out.docx"}, "docx"),
    ],
)
def test_a_bad_destination_is_refused_before_the_input_is_read(outputs, message, tmp_path):
    shutil.copy(LAYERS / "typo.csv", tmp_path / "in.csv")
    (tmp_path / "link.csv").symlink_to(tmp_path / "in.csv")
    (tmp_path / "folder.html").mkdir()
    before = contents(tmp_path)
    with pytest.raises(QgsProcessingException, match=message):
        houses(tmp_path / "in.csv", **{key: tmp_path / name for key, name in outputs.items()})
    assert contents(tmp_path) == before


@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
@pytest.mark.parametrize("percent", [0, 30, 84, 95, None])
def test_cancel_or_failure_leaves_the_earlier_output(suffix, percent, tmp_path):
    class Cancelling(Log):
        def setProgressText(self, text):
            if percent is not None and "report" in text:
                self.cancel()

    outputs = {"OUTPUT": tmp_path / f"out.{suffix}", "REPORT": tmp_path / "report.html"}
    houses(**outputs)
    before, log = contents(tmp_path), Cancelling()
    if percent is None:
        with pytest.raises(QgsProcessingException):
            houses("dependent.csv", **outputs)
    else:
        log.progressChanged.connect(lambda done: log.cancel() if done > percent else None)
        assert houses(log=log, BANDWIDTH=None, **outputs) == {}
    assert contents(tmp_path) == before


def test_a_second_run_replaces_the_first_and_its_style(tmp_path):
    houses(OUTPUT=tmp_path / "out.gpkg")
    second = houses(OUTPUT=tmp_path / "out.gpkg", PREDICTORS=["age"])
    assert mapped_fields(second.layer) == {"b_age", "p_age"}
    assert "b_income" not in second.layer.fields().names()
    assert not headless.draw(second.layer, 100).allGray()


names = st.lists(st.text("aAé年_2: ", min_size=1, max_size=14), max_size=12, unique=True)


@given(names, names, st.sampled_from([None, 10]))
def test_resolved_names_are_distinct_and_fit(inputs, results, size):
    resolved = resolved_names(inputs, results, size)
    assert len({name.casefold() for name in resolved}) == len(inputs) + len(results)
    assert all(0 < len(name.encode()) <= (size or 99) for name in resolved)
    assert resolved[: len(inputs)] == resolved_names(inputs, [], size)


def test_a_styled_geopackage_reopens_without_touching_freed_memory(tmp_path):
    script = f"""
import headless
headless.start()
import processing
from qgis.core import QgsVectorLayer
for output in ["o.gpkg", *["ogr:dbname='o.gpkg' table=\\"again\\" (geom)"] * 2]:
    results = processing.run("gwr:regression", dict({GEORGIA}, BANDWIDTH=99, OUTPUT=output))
    layer = QgsVectorLayer(results["OUTPUT"])
    print(layer.renderer().type())
    del layer
"""
    strict = {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=0", "MALLOC_PERTURB_": "165"}
    paths = os.pathsep.join([str(ROOT / "scripts"), os.environ.get("PYTHONPATH", "")])
    environment = {**os.environ, **strict, "PYTHONPATH": paths}
    printed = call(sys.executable, "-c", script, cwd=tmp_path, env=environment)
    assert printed.split() == ["RuleRenderer"] * 3


def test_a_namesakes_crs_and_style_are_left_alone(tmp_path):
    houses(OUTPUT=tmp_path / "h.shp")
    (tmp_path / "h.qml").write_text("the user's own")
    with pytest.raises(QgsProcessingException, match=r"share its \.prj"):
        houses("antimeridian.geojson", OUTPUT=tmp_path / "h.csv")
    houses(OUTPUT=tmp_path / "h.csv")
    assert QgsVectorLayer(str(tmp_path / "h.shp")).crs().authid() == "EPSG:32632"
    assert (tmp_path / "h.qml").read_text() == "the user's own"


def edited_polygons(folder, edit):
    collection = json.loads((LAYERS / "polygons.geojson").read_text())
    for feature in collection["features"]:
        edit(feature)
    (folder / "in.geojson").write_text(json.dumps(collection))
    return folder / "in.geojson"


@pytest.mark.parametrize("suffix", [*FORMATS, "GPKG"])
def test_json_and_wkt_fields_are_kept_with_the_geometry(suffix, tmp_path):
    source = edited_polygons(tmp_path, lambda f: f["properties"].update(js={"k": 1}, wkt="note"))
    result = houses(source, OUTPUT=tmp_path / f"out.{suffix}")
    kept = result.values("js")[0]
    assert (kept if isinstance(kept, dict) else json.loads(kept)) == {"k": 1}
    assert result.values("wkt_2" if suffix == "csv" else "wkt")[0] == "note"
    assert next(result.layer.getFeatures()).geometry().area() == pytest.approx(1600)


def test_mixed_geometries_need_a_format_that_holds_them(tmp_path):
    def some_points(feature):
        if feature["properties"]["id"] % 2:
            corner = feature["geometry"]["coordinates"][0][0][0]
            feature["geometry"] = {"type": "Point", "coordinates": corner}

    source = edited_polygons(tmp_path, some_points)
    with pytest.raises(QgsProcessingException, match="mixes points"):
        houses(source)
    assert houses(source, OUTPUT=tmp_path / "out.gpkg").layer.featureCount() == 120


def test_geojson_is_refused_a_crs_that_it_cannot_record(tmp_path):
    with pytest.raises(QgsProcessingException, match="no EPSG code"):
        houses(
            CRS="PROJ:+proj=tmerc +lon_0=9.1 +x_0=500000 +ellps=GRS80",
            OUTPUT=tmp_path / "o.geojson",
        )


def test_a_joined_table_counts_as_an_input(tmp_path):
    table = QgsVectorLayer(shutil.copy(LAYERS / "clean.csv", tmp_path))
    layer, join = QgsVectorLayer(str(LAYERS / "polygons.geojson")), QgsVectorLayerJoinInfo()
    join.setJoinLayer(table)
    join.setJoinFieldName("id")
    join.setTargetFieldName("id")
    layer.addJoin(join)
    with pytest.raises(QgsProcessingException, match="also an input"):
        houses(layer, OUTPUT=tmp_path / "clean.csv")
