"""gwr:figure, TABLE, and what the desktop calls things."""

import csv
import re
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname
from xml.etree import ElementTree

import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.provider import ALGORITHMS
from osgeo import ogr
from qgis.core import (
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemScaleBar,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProject,
)
from qgis.PyQt.QtGui import QImage
from running import (
    GEORGIA,
    edited_houses,
    house_parameters,
    houses,
    legend_labels,
    mapped_fields,
    run,
    save_as,
    years_of_houses,
)

pytestmark = pytest.mark.usefixtures("opened")


def figure(layer, path, **changes):
    result = run("gwr:figure", {"INPUT": layer, "OUTPUT": path, **changes})
    return QgsProject.instance().layoutManager().layoutByName(result["LAYOUT"])


def items(layout, kind):
    found = [item for item in layout.items() if isinstance(item, kind)]
    return sorted(found, key=lambda item: item.id())


def words_of(svg):
    texts = ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")
    return " ".join(own.text or "" for own in texts)


@pytest.fixture
def georgia(opened, tmp_path):
    advised = {"METHOD": 2, "ERRORS": 1, "CORRECTION": 5, "OUTPUT": tmp_path / "fit.gpkg"}
    return opened(run("gwr:regression", {**GEORGIA, **advised})["OUTPUT"])


def test_the_sample_gives_four_panels_that_stay_in_the_project(georgia, tmp_path):
    shown = georgia.styleManager().currentStyle(), georgia.renderer().dump()
    figure(georgia, tmp_path / "f.svg")
    words, project = words_of(tmp_path / "f.svg"), QgsProject.instance()
    for part in ("(a) Coefficient of PctFB", "Varies (p", "No evident effect", "(d)", "100 km"):
        assert part in words
    assert (georgia.styleManager().currentStyle(), georgia.renderer().dump()) == shown
    assert project.write(str(tmp_path / "p.qgs")) and project.read(str(tmp_path / "p.qgs"))
    (layout,) = project.layoutManager().printLayouts()
    maps, legends = items(layout, QgsLayoutItemMap), items(layout, QgsLayoutItemLegend)
    terms = [*GEORGIA["PREDICTORS"], "intercept"]
    assert [mapped_fields(own.layers()[0]) for own in maps] == [{f"b_{t}", f"p_{t}"} for t in terms]
    assert legend_labels(legends[2]) == ["not significant"] and len(legend_labels(legends[0])) > 3
    (bar,), page = items(layout, QgsLayoutItemScaleBar), layout.pageCollection().page(0).rect()
    boxes = [own.sceneBoundingRect() for own in (*maps, *legends, bar)]
    assert page.width() == 180 and all(page.contains(box) for box in boxes)
    assert not any(
        a.adjusted(1, 1, -1, -1).intersects(b) for k, a in enumerate(boxes) for b in boxes[:k]
    )


def test_formats_and_widths(tmp_path):
    layer = houses().layer
    figure(layer, tmp_path / "f", FIELDS=["age", "std_resid"])
    assert re.search(rb"/MediaBox \[0 0 510", (tmp_path / "f.pdf").read_bytes())
    second = figure(layer, tmp_path / "f.png", WIDTH=1, DPI=254)
    assert QImage(str(tmp_path / "f.png")).width() == 880 and second.name().startswith("Figure 2")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["f.pdf", "f.png"]
    for changes, message in (
        ({"OUTPUT": tmp_path / "f.eps"}, r"\.pdf or \.svg or \.png"),
        ({"TIMES": "2000"}, "not a result with several times"),
        ({"FIELDS": ["b_age"] * 17}, "limit is 16"),
        ({"INPUT": GEORGIA["INPUT"]}, "no coefficients"),
    ):
        with pytest.raises(QgsProcessingException, match=message):
            run("gwr:figure", {"INPUT": layer, "OUTPUT": tmp_path / "g.pdf", **changes})
    assert len(QgsProject.instance().layoutManager().layouts()) == 2


def test_a_panel_for_each_time_without_a_project(tmp_path):
    path = years_of_houses(tmp_path, OUTPUT=tmp_path / "fit.gpkg")["OUTPUT"]
    given = {
        "INPUT": path,
        "FIELDS": ["income"],
        "TIMES": "2000, 2020",
        "OUTPUT": tmp_path / "f.svg",
    }
    run("gwr:figure", given, context=QgsProcessingContext())
    assert re.findall(r"of income, (\d+)", words_of(tmp_path / "f.svg")) == ["2000", "2020"]
    assert not QgsProject.instance().mapLayers()


def test_a_file_is_not_taken_for_the_panel_that_reads_it(tmp_path):
    path = houses(OUTPUT=tmp_path / "fit.gpkg")["OUTPUT"]
    panel = items(figure(path, tmp_path / "f.png", DPI=50), QgsLayoutItemMap)[0].layers()[0]
    run("gwr:style", {"INPUT": path, "FIELD": "residual"})
    assert "b_income" in mapped_fields(panel) and len(panel.styleManager().styles()) == 1


def test_longitudes_across_the_antimeridian_get_a_true_scale(tmp_path):
    layout = figure(houses("antimeridian.geojson").layer, tmp_path / "f.png", DPI=50)
    assert 5e4 < items(layout, QgsLayoutItemMap)[0].extent().width() < 5e5


def test_names_stay_text_in_a_figure_and_a_table(tmp_path):
    name = "=[% 1+1 %] <b>"
    source = edited_houses(tmp_path, **{name: lambda row: row["age"]})
    result = houses(source, PREDICTORS=[name], TABLE=tmp_path / "t")
    figure(result.layer, tmp_path / "f.svg")
    assert f"Coefficient of {name}" in words_of(tmp_path / "f.svg")
    assert (tmp_path / "t.csv").read_text(encoding="utf-8-sig").splitlines()[2].startswith("_=")


def test_a_fit_onto_a_figures_file_leaves_its_panels_and_warns(opened, tmp_path):
    layer = opened(houses(OUTPUT=tmp_path / "fit.gpkg")["OUTPUT"])
    panel = items(figure(layer, tmp_path / "f.png", DPI=50), QgsLayoutItemMap)[1].layers()[0]
    again = houses(OUTPUT=tmp_path / "fit.gpkg", BANDWIDTH=90)
    assert "Make it again" in again.warnings and "b_age" in mapped_fields(panel)


@pytest.mark.parametrize("extension", ["csv", "xlsx"])
def test_the_table_has_the_fits_numbers(tmp_path, extension, either_gdal):
    files = {"TABLE": tmp_path / f"t.{extension}", "MODEL": tmp_path / "m.gwr"}
    given = house_parameters(
        BANDWIDTH=None, BANDWIDTHS=["age", "constant", "income", 60, "intercept", 90]
    )
    result = run("gwr:multiscale", {**given, **files, "ERRORS": 1, "REPORT": tmp_path / "r.html"})
    if extension == "csv":
        rows = list(csv.DictReader(files["TABLE"].read_text(encoding="utf-8-sig").splitlines()))
    else:
        book = ogr.Open(result["TABLE"])
        rows = [feature.items() for feature in book.GetLayer(0)]
    fit, income = engine.load(result["MODEL"]), rows[1]
    assert [row["Form"] for row in rows] == ["local", "local", "constant"]
    expected = {
        "OLS estimate": fit.ols.coefficients[1],
        "Mean": result.numbers("b_income").mean(),
        "Upper quartile": np.percentile(result.numbers("b_income"), 75),
        "Bandwidth (neighbours)": 60,
        "Positive (%)": 100 * np.mean(result.numbers("sig_income") == 1),
        "p: it varies": engine.variation_test(fit).p_values[1],
    }
    close([float(income[name]) for name in expected], list(expected.values()))
    assert f"<td>{expected['Mean']:.2f}" in result.text() and income["Verdict"] in result.text()


def test_a_table_never_costs_a_workbook_its_sheets(tmp_path):
    save_as(houses().layer, tmp_path / "book.xlsx", "mine")
    for name, message in (("book.xlsx", "other sheets"), ("t.docx", "CSV or as a workbook")):
        with pytest.raises(QgsProcessingException, match=message):
            houses(TABLE=tmp_path / name)


def test_a_result_is_named_for_its_model_and_records_it(opened, tmp_path):
    title = "GWR of price on income, age"
    assert houses().layer.name() == title and houses(OUTPUT="memory:mine").layer.name() == "mine"
    result = houses(OUTPUT=tmp_path / "fit.gpkg", REPORT=tmp_path / "r.html")
    layer = opened(result["OUTPUT"])
    assert layer.metadata().title() == title and "60 neighbours" in layer.metadata().abstract()
    assert f"<title>{title}</title>" in result.text()
    widths = {own.name: own.width for own in layer.attributeTableConfig().columns()}
    assert widths["p_income"] > 7 * len("6.083443981234567e-29")


def test_dialogs_make_a_model_and_open_with_the_latest(qgis_app, tmp_path):
    def model_parameter(name):
        algorithm = qgis_app.processingRegistry().createAlgorithmById(f"gwr:{name}")
        return algorithm, algorithm.parameterDefinition("MODEL")

    path = houses(MODEL=tmp_path / "m.gwr")["MODEL"]
    fitting, testing = model_parameter("regression"), model_parameter("test")
    assert fitting[1].createByDefault() and testing[1].guiDefaultValueOverride() == path


def test_help_opens_each_algorithms_place_in_the_manual():
    for kind in ALGORITHMS:
        address = urlparse(kind().helpUrl())
        page = Path(url2pathname(address.path))
        assert address.scheme == "file" and f'id="{address.fragment}"' in page.read_text("utf-8")
    for other in page.parent.iterdir():
        links = re.findall(r'(?:href|src)="([^"#]+)', other.read_text("utf-8"))
        paths = [page.parent / url2pathname(urlparse(link).path) for link in links]
        assert [path for path in paths if not path.exists()] == []
    assert "<table>" in page.read_text("utf-8")


def test_a_predictors_name_stands_for_the_latest_fits_coefficient(tmp_path):
    again = houses(houses().layer, PREDICTORS=["age"]).layer
    (panel,) = items(figure(again, tmp_path / "f.png", FIELDS=["age"]), QgsLayoutItemMap)
    assert mapped_fields(panel.layers()[0]) == {"b_age_2", "p_age_2"}


@pytest.mark.parametrize("pole", [90, -90])
def test_points_all_round_a_pole_are_drawn_around_it(tmp_path, pole):
    source = edited_houses(
        tmp_path,
        x=lambda row: float(row["x"]) % 360 - 180,
        y=lambda row: pole * (1 - float(row["y"]) % 20 / 90),
    )
    layer = houses(source, CRS="EPSG:4326").layer
    (panel,) = items(figure(layer, tmp_path / "f.png", FIELDS=["age"]), QgsLayoutItemMap)
    assert f"+lat_0={pole} " in panel.crs().toProj()
    assert panel.extent().width() == pytest.approx(panel.extent().height(), rel=0.2)
