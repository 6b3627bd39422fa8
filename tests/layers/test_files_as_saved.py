"""Text files, workbooks and rasters as people save them give the result of their clean twins."""

import datetime
import zipfile

import numpy as np
import pytest
from dense import close
from osgeo import gdal
from qgis.core import (
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
)
from running import (
    CLEAN_RSS,
    LAYERS,
    XY,
    contents,
    edited_houses,
    house_parameters,
    house_rows,
    houses,
    run,
)

pytestmark = pytest.mark.usefixtures("plugin")
CLEAN = (LAYERS / "clean.csv").read_text()
TITLE = "House sales, 2024"


def assert_clean(result):
    assert result["RSS"] == pytest.approx(CLEAN_RSS)
    assert result.numbers("price").tolist() == [float(row["price"]) for row in house_rows()]
    assert result.warnings == ""


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        f"Sales\n{CLEAN}".encode(),
        f'"{TITLE}",,,,,\n,,,,,\n{CLEAN},,,,,\n'.encode("utf-8-sig"),
        f"\n\n{CLEAN}".encode(),
        f"sep=;\n{CLEAN.replace(',', ';').replace('.', ',')}".encode(),
        f"{TITLE}\n{CLEAN}".encode("utf-16"),
        CLEAN.replace(",", ":").encode(),
    ],
    ids=["utf-16", "Excel's Unicode text", "no mark, LE", "no mark, BE", "title", "padded title",
         "empty lines", "Excel's separator line", "title in utf-16", "colons"],
)  # fmt: skip
def test_a_text_file_with_one_clear_reading_is_read(content, tmp_path):
    path = tmp_path / "sales.csv"
    path.write_bytes(content)
    result = houses(path)
    if b"sep=" in content:
        assert result["RSS"] == pytest.approx(CLEAN_RSS)
    else:
        assert_clean(result)
    with pytest.raises(QgsProcessingException, match="Did you mean “income”"):
        houses(path, PREDICTORS=["incme"])
    with pytest.raises(QgsProcessingException, match="also an input"):
        houses(path, OUTPUT=path)
    assert contents(tmp_path) == {"sales.csv": content}


def table_rows(above=(), indent=0):
    rows = [list(house_rows()[0]), *([float(v) for v in row.values()] for row in house_rows())]
    return [*above, *([None] * indent + row for row in rows)]


def workbook(path, **sheets):
    """Written as a spreadsheet would: a cell is a number or a text, wherever it stands."""

    def cell(value, reference):
        if isinstance(value, str):
            return f'<c r="{reference}" t="inlineStr"><is><t>{value}</t></is></c>'
        return "" if value is None else f'<c r="{reference}"><v>{value:.15g}</v></c>'

    def line(row, number):
        cells = (cell(value, f"{letter}{number}") for letter, value in zip("ABCDEFGHIJ", row))
        return f'<row r="{number}">{"".join(cells)}</row>'

    numbered = list(enumerate(sheets, 1))
    with zipfile.ZipFile(path, "w") as book:
        kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"
        book.writestr("[Content_Types].xml", f'<Types><Override ContentType="{kind}"/></Types>')
        listed = "".join(f'<sheet name="{name}" r:id="r{n}"/>' for n, name in numbered)
        book.writestr("xl/workbook.xml", f"<workbook><sheets>{listed}</sheets></workbook>")
        links = "".join(
            f'<Relationship Id="r{n}" Type="x/worksheet" Target="worksheets/sheet{n}.xml"/>'
            for n, _ in numbered
        )
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        for n, name in numbered:
            rows = "".join(line(row, number) for number, row in enumerate(sheets[name], 1))
            content = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
            book.writestr(f"xl/worksheets/sheet{n}.xml", content)
    return path


NOTES = [["Notes"], ["price", "is in euros"]]


@pytest.mark.parametrize(
    "sheets",
    [
        {"sales": table_rows()},
        {"sales": table_rows([[TITLE], []])},
        {"sales": table_rows([[], []], indent=2)},
        {"notes": NOTES, "sales": table_rows()},
        {"notes": NOTES, "sales": table_rows([[TITLE]], indent=1)},
    ],
    ids=["plain", "title", "offset", "second sheet", "all three"],
)
def test_a_workbook_with_one_clear_reading_is_read(sheets, tmp_path, either_gdal):
    result = houses(workbook(tmp_path / "book.xlsx", **sheets), **XY)
    assert_clean(result)
    assert result.layer.fields().names()[:6] == list(house_rows()[0])
    assert result.layer.fields().field("price").isNumeric()


def test_columns_picked_in_the_dialog_under_a_title_get_their_names(tmp_path, opened):
    layer = opened(workbook(tmp_path / "book.xlsx", sales=table_rows([[TITLE], []])))
    picked = {"X_FIELD": "Field2", "Y_FIELD": "Field3", "RESPONSE": "Field4", "CRS": XY["CRS"]}
    result = houses(layer, **picked, PREDICTORS=["Field5", "Field6"])
    assert_clean(result)
    close(result.numbers("b_age"), houses().numbers("b_age"))
    layer.selectByIds(list(range(5, 100)))
    with pytest.raises(QgsProcessingException, match="selection"):
        houses(
            QgsProcessingFeatureSourceDefinition(layer.id(), True), **picked, PREDICTORS="Field5"
        )


def test_a_workbook_without_one_clear_reading_has_its_sheets_named(tmp_path):
    path = workbook(
        tmp_path / "book.xlsx", notes=NOTES, may=table_rows(), june=table_rows([[TITLE]])
    )
    with pytest.raises(QgsProcessingException, match="the sheet “may” and the sheet “june”"):
        houses(path, **XY)
    assert_clean(houses(f"{path}|layername=june", **XY))
    with pytest.raises(QgsProcessingException, match=r"No row .* the sheet “empty”"):
        houses(workbook(tmp_path / "other.xlsx", empty=[["a"], [1]]), **XY)


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("windows-1251", ["Север", "Центр", "Восток"]),
        ("windows-1252", ["Zürich", "Zärich", "Bern"]),
        ("GBK", ["北部", "南部", "中心区"]),
    ],
)
def test_a_legacy_code_page_never_merges_categories(encoding, labels, tmp_path):
    path = edited_houses(tmp_path, kind=lambda row: labels[int(row["id"]) % 3])
    expected = houses(path, PREDICTORS=["kind"])
    legacy = tmp_path / "legacy.csv"
    legacy.write_bytes(path.read_text(encoding="utf-8").encode(encoding))
    with pytest.raises(QgsProcessingException, match=r"“kind”.*not in the encoding.*Layer Prop"):
        houses(legacy, PREDICTORS=["kind"])
    assert "“kind” are garbled" in houses(legacy).warnings
    layer = QgsVectorLayer(str(legacy))
    layer.setProviderEncoding(encoding)
    cured = houses(layer, PREDICTORS=["kind"], **XY)
    assert (cured["AICC"], cured.values("kind")) == (expected["AICC"], expected.values("kind"))


@pytest.mark.parametrize("name", ["age", "AGE"])
def test_columns_that_differ_only_in_case_are_both_read(name, tmp_path):
    source = edited_houses(tmp_path, AGE=lambda row: 2 * float(row["age"]))
    result = houses(source, PREDICTORS=["income", name])
    factor = 2 if name == "AGE" else 1
    close(factor * result.numbers(f"b_{name}"), houses().numbers("b_age"))
    close(result.numbers("AGE_2"), 2 * result.numbers("age"))


def sold(row):
    return datetime.date(2021 + int(row["id"]) % 3, 1 + int(row["id"]) * 5 % 12, 1)


def in_time(folder, spelled, **changes):
    source = edited_houses(folder, sold=lambda row: spelled(sold(row)))
    model = {"TIME": "sold", "TIME_SCALE": 3, "METHOD": 1, **changes}
    return run("gwr:spacetime", house_parameters(source, **model))


def test_a_year_and_month_in_six_digits_is_a_date(tmp_path):
    expected = in_time(tmp_path, "{:%Y-%m}".format)
    result = in_time(tmp_path, "{:%Y%m}".format, MODEL=tmp_path / "m.gwr")
    assert result["AICC"] == expected["AICC"]
    assert "202206 is June 2022" in result.warnings
    targets = {"MODEL": result["MODEL"], "INPUT": tmp_path / "edited.csv", **XY}
    at = [
        run("gwr:predict", {**targets, "TIME": time}).values("b_age")
        for time in ("202204", "2022-04")
    ]
    assert at[0] == at[1]


@pytest.mark.parametrize(
    ("spelled", "warning"),
    [
        (lambda day: (day - datetime.date(1899, 12, 30)).days, "44713 is 2022-06-01"),
        ("{:%Y%W}".format, "a year followed by"),
        (lambda day: 10 * day.year + (day.month + 2) // 3, "a year followed by"),
    ],
    ids=["serial", "week", "quarter"],
)
def test_numbers_that_may_be_dates_are_flagged(spelled, warning, tmp_path):
    assert warning in in_time(tmp_path, spelled).warnings


def test_a_model_that_took_its_times_as_numbers_still_does(tmp_path):
    fitted = in_time(
        tmp_path, lambda day: 202100 + day.month + 12 * (day.year == 2023), MODEL=tmp_path / "m.gwr"
    )
    targets = edited_houses(tmp_path, sold=lambda row: 202100 + sold(row).month)
    result = run("gwr:predict", {"MODEL": fitted["MODEL"], "INPUT": targets, **XY})
    same = [sold(row).year != 2023 for row in house_rows()]
    close(result.numbers("predicted")[same], fitted.numbers("fitted")[same])


def raster(path, values, no_data=None):
    file = gdal.GetDriverByName("GTiff").Create(str(path), 12, 10, 1, gdal.GDT_Float32)
    file.SetGeoTransform((501000, 500, 0, 5608000, 0, -500))
    if no_data is not None:
        file.GetRasterBand(1).SetNoDataValue(no_data)
    file.WriteRaster(0, 0, 12, 10, values.astype(np.float32).tobytes())
    file = None
    return QgsRasterLayer(str(path), "income")


@pytest.mark.parametrize("cell", [None, 170])
def test_no_data_that_is_set_in_qgis_counts_as_the_files_own(cell, tmp_path, either_gdal):
    model = houses(PREDICTORS=["income"], MODEL=tmp_path / "m.gwr")["MODEL"]

    def predicted(layer):
        parameters = {"MODEL": model, "RASTERS": [layer], "CELL_SIZE": cell}
        file = gdal.Open(run("gwr:surfaces", parameters)["OUTPUT"])
        return np.frombuffer(file.GetRasterBand(file.RasterCount - 3).ReadRaster(), np.float32)

    values = np.random.default_rng(0).uniform(30, 50, (10, 12))
    values[3, 3], values[5, 6], values[7, 2] = -1, -9999.9, 700
    marked = raster(tmp_path / "marked.tif", values, -1)
    ranges = [QgsRasterRange(-9999.9, -9999.9), QgsRasterRange(100, np.nan)]
    marked.dataProvider().setUserNoDataValue(1, ranges)
    twin = raster(tmp_path / "twin.tif", np.where(abs(values) > 99, -1, values), -1)
    close(predicted(marked), predicted(twin), 1e-6, gaps=True)
    twin.dataProvider().setUseSourceNoDataValue(1, False)
    unmarked = raster(tmp_path / "unmarked.tif", np.where(abs(values) > 99, -1, values))
    close(predicted(twin), predicted(unmarked), 1e-6, gaps=True)


def test_a_predictor_raster_that_is_cut_short_is_named(tmp_path, either_gdal):
    model = houses(PREDICTORS=["income"], MODEL=tmp_path / "m.gwr")["MODEL"]
    source = raster(tmp_path / "source.tif", np.full((10, 12), 40.0)).source()
    gdal.Translate(str(tmp_path / "income.vrt"), source, format="VRT")
    layer = QgsRasterLayer(str(tmp_path / "income.vrt"), "income")
    parameters = {"MODEL": model, "RASTERS": [layer]}
    with pytest.raises(QgsProcessingException, match="also an input"):
        run("gwr:surfaces", {**parameters, "OUTPUT": source})
    (tmp_path / "source.tif").write_bytes((tmp_path / "source.tif").read_bytes()[:300])
    with pytest.raises(QgsProcessingException, match=r"^The raster “income” cannot be read"):
        run("gwr:surfaces", parameters)
