"""Tables in PostGIS, SpatiaLite and GeoPackages are replaced whole, or left as they were."""

import html
import json
import re
import sqlite3
from contextlib import closing

import pytest
from dense import close
from postgis_server import PASSWORD
from qgis.core import (
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
    QgsRemappingSinkDefinition,
    QgsVectorLayer,
    QgsVectorLayerExporter,
    QgsVectorLayerJoinInfo,
    QgsVectorLayerUtils,
)
from running import (
    CLEAN_RSS,
    Log,
    Watching,
    column,
    heading,
    house_layer,
    houses,
    kept_folder,
    refused_before_the_fit,
    run,
    save_as,
)

pytestmark = pytest.mark.usefixtures("plugin")


class Postgis:
    provider = "postgres"

    def __init__(self, server):
        self.sql, self.uri = server.sql, server.uri
        server.sql(
            "DROP SCHEMA IF EXISTS work CASCADE; CREATE SCHEMA work AUTHORIZATION analyst; "
            "GRANT USAGE ON SCHEMA work TO reader",
            "postgres",
        )

    def add(self, layer, table):
        uri = self.uri(table, key="id")
        failed, why = QgsVectorLayerExporter.exportLayer(layer, uri, "postgres", layer.crs())
        assert not failed, why

    def output(self, table):
        return f"postgres://{self.uri(table)}"

    def tables(self):
        return self.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'work' ORDER BY 1")

    def rows(self, table):
        return self.sql(f'SELECT * FROM work."{table}"')


class Sqlite:
    def __init__(self, path, provider):
        self.path, self.provider = path, provider

    def add(self, layer, table):
        save_as(layer, self.path, table)

    def uri(self, table):
        if self.provider == "ogr":
            return f"{self.path}|layername={table}"
        return f"dbname='{self.path}' table=\"{table}\" (geometry)"

    def output(self, table):
        prefix = "ogr:" if self.provider == "ogr" else "spatialite://"
        return f"{prefix}dbname='{self.path}' table=\"{table}\" (geometry)"

    def sql(self, statement):
        with closing(sqlite3.connect(self.path)) as database:
            return database.execute(statement).fetchall()

    def tables(self):
        listed = "gpkg_geometry_columns" if self.path.suffix == ".gpkg" else "geometry_columns"
        drafts = [name for (name,) in self.sql("SELECT name FROM sqlite_master") if DRAFT(name)]
        return sorted(row[0] for row in self.sql(f"SELECT * FROM {listed}")) + drafts

    def rows(self, table):
        return self.sql(f'SELECT * FROM "{table}"')


DRAFT = re.compile(r"_[0-9a-f]{8}(_|$)").search


@pytest.fixture
def server(postgis):
    database = Postgis(postgis)
    database.add(house_layer(), "houses")
    return database


@pytest.fixture(params=["PostGIS", "GeoPackage", "SpatiaLite", "SpatiaLite through GDAL"])
def database(request, tmp_path):
    if request.param == "PostGIS":
        return request.getfixturevalue("server")
    path = tmp_path / ("data.gpkg" if request.param == "GeoPackage" else "data.sqlite")
    database = Sqlite(path, "spatialite" if request.param == "SpatiaLite" else "ogr")
    database.add(house_layer(), "houses")
    return database


def load(opened, database, table):
    return opened(database.uri(table), database.provider, table)


def test_a_table_is_written_beside_its_input_and_replaced(database, opened, either_gdal):
    source = load(opened, database, "houses")
    houses(source, OUTPUT=database.output("fit"))
    result = houses(source, PREDICTORS=["age"], OUTPUT=database.output("fit"))
    assert database.tables() == ["fit", "houses"]
    assert "b_income" not in result.layer.fields().names()
    close(result.numbers("b_age"), houses(PREDICTORS=["age"]).numbers("b_age"), 1e-12)
    assert result.layer.crs().authid() == "EPSG:32632"
    assert len(list(result.layer.getFeatures(result.layer.extent().buffered(1)))) == 120
    assert houses(result["OUTPUT"])["RSS"] == pytest.approx(CLEAN_RSS)


def test_a_loaded_table_shows_the_new_result(database, opened):
    source = load(opened, database, "houses")
    first = houses(source, OUTPUT=database.output("fit")).layer
    layer = opened(first.source(), first.providerType())
    assert layer.featureCount() == len(column(layer, "b_age")) == 120
    source.setSubsetString("id > 5")
    second = houses(source, PREDICTORS=["age", "income"], OUTPUT=database.output("fit"))
    assert layer.fields().names() == second.layer.fields().names()
    assert column(layer, "b_age") == second.values("b_age")
    assert layer.featureCount() == source.featureCount() < 120
    assert heading(layer).startswith("Coefficient of age")


def joined(opened, database):
    database.add(house_layer(), "other")
    layer, join = load(opened, database, "other"), QgsVectorLayerJoinInfo()
    join.setJoinLayer(load(opened, database, "houses"))
    join.setJoinFieldName("id")
    join.setTargetFieldName("id")
    assert layer.addJoin(join)
    return layer


def filtered(opened, database):
    layer = load(opened, database, "houses")
    assert layer.setSubsetString("id > 5")
    return layer


def virtual(opened, database):
    load(opened, database, "houses")
    return opened("?query=select * from houses", "virtual")


def virtual_over_a_join(opened, database):
    joined(opened, database)
    return opened("?query=select * from other", "virtual")


def virtual_field(opened, database):
    database.add(house_layer(), "other")
    layer, field = load(opened, database, "other"), house_layer().fields().field("age")
    load(opened, database, "houses")
    field.setName("mean_age")
    layer.addExpressionField("aggregate('houses', 'mean', age)", field)
    return layer


def subquery(opened, database):
    database.add(house_layer(), "other")
    layer, table = load(opened, database, "other"), "work." * (database.provider == "postgres")
    assert layer.setSubsetString(f"id IN (SELECT id FROM {table}houses)")
    return layer


@pytest.mark.parametrize(
    "reader",
    [
        lambda opened, database: load(opened, database, "houses"),
        filtered,
        joined,
        virtual,
        virtual_over_a_join,
        virtual_field,
        subquery,
    ],
)
def test_a_table_that_the_input_reads_is_refused(database, opened, reader):
    layer, before = reader(opened, database), database.rows("houses")
    refused_before_the_fit("also an input", layer, OUTPUT=database.output("houses"))
    assert database.rows("houses") == before


def test_a_file_that_a_virtual_layer_or_a_view_reads_is_refused(tmp_path, opened):
    package = Sqlite(tmp_path / "data.gpkg", "ogr")
    package.add(house_layer(), "houses")
    embedded = opened(f'?layer=ogr:{package.path}:inner&query=select * from "inner"', "virtual")
    for layer in (embedded, virtual(opened, package)):
        refused_before_the_fit("also an input", layer, OUTPUT=package.output("houses"))
        refused_before_the_fit("also an input", layer, REPORT=package.path)
    package.sql("CREATE VIEW old AS SELECT id, price, income, age FROM houses WHERE id > 5")
    with closing(sqlite3.connect(package.path)) as database, database:
        database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type) VALUES (?, ?)", ("old", "attributes")
        )
    view = load(opened, package, "old")
    refused_before_the_fit("also an input", view, OUTPUT=package.output("houses"))
    refused_before_the_fit("has a view", OUTPUT=package.output("old"))
    assert len(package.rows("houses")) == 120


@pytest.mark.parametrize(
    ("tie", "read", "written"),
    [
        ("PARTITION OF work.whole DEFAULT", "part", "whole"),
        ("() INHERITS (work.whole)", "whole", "part"),
    ],
)
def test_a_partition_or_an_heir_keeps_its_rows(server, opened, tie, read, written):
    split = " PARTITION BY RANGE (id)" * ("PARTITION" in tie)
    server.sql(
        f"CREATE TABLE work.whole (LIKE work.houses){split}; CREATE TABLE work.part {tie}; "
        "INSERT INTO work.part SELECT * FROM work.houses"
    )
    layer = opened(server.uri(read, key="id"), "postgres")
    refused_before_the_fit(f"tied to “work.{read}”", layer, OUTPUT=server.output(written))
    assert len(server.rows("whole")) == len(server.rows("part")) == 120


def test_other_tables_keep_their_count_and_extent(database, opened):
    for _ in range(2):
        houses(OUTPUT=database.output("fit"))
    kept = load(opened, database, "houses")
    assert kept.featureCount() == 120
    assert kept.extent().width() == pytest.approx(house_layer().extent().width(), rel=1e-3)


def test_a_new_sqlite_database_has_the_crs(tmp_path):
    result = houses(OUTPUT=Sqlite(tmp_path / "new.sqlite", "ogr").output("fit"))
    assert result.layer.crs().authid() == "EPSG:32632"


def test_a_server_is_known_under_another_name(server, opened):
    layer = opened(server.uri("houses", host="localhost"), "postgres")
    refused_before_the_fit("also an input", layer, OUTPUT=server.output("houses"))


@pytest.mark.parametrize("words", ["Writing the layer", "Writing the report"])
def test_cancel_leaves_the_earlier_table(database, words, tmp_path):
    houses(OUTPUT=database.output("fit"))
    before, log = database.rows("fit"), Watching(words, lambda: log.cancel())
    changes = {"PREDICTORS": ["age"], "REPORT": tmp_path / "report.html"}
    assert houses(log=log, OUTPUT=database.output("fit"), **changes) == {}
    assert (database.tables(), database.rows("fit")) == (["fit", "houses"], before)
    assert not (tmp_path / "report.html").exists()


@pytest.fixture
def refusing_rows(server):
    """Every new table of results refuses the hundredth house."""
    server.sql(
        """CREATE FUNCTION work.guard() RETURNS event_trigger LANGUAGE plpgsql AS $$
        DECLARE made text;
        BEGIN
            FOR made IN SELECT attrelid::regclass::text FROM pg_attribute WHERE attname = 'b_age'
                AND attrelid NOT IN (SELECT conrelid FROM pg_constraint WHERE contype = 'c')
            LOOP EXECUTE format('ALTER TABLE %s ADD CHECK (id <> 100)', made); END LOOP;
        END $$""",
        "postgres",
    )
    yield lambda: server.sql(
        "CREATE EVENT TRIGGER guard ON ddl_command_end EXECUTE FUNCTION work.guard()", "postgres"
    )
    server.sql("DROP EVENT TRIGGER IF EXISTS guard", "postgres")


def test_a_refused_row_is_an_error_and_the_result_is_kept(server, refusing_rows, tmp_path):
    outputs = {"OUTPUT": server.output("fit"), "REPORT": tmp_path / "report.html"}
    houses(house_layer(), PREDICTORS=["income"], **outputs)
    before = server.rows("fit"), outputs["REPORT"].read_text()
    refusing_rows()
    with pytest.raises(QgsProcessingException, match="violates check constraint") as failure:
        houses(house_layer(), **outputs)
    assert (server.rows("fit"), outputs["REPORT"].read_text()) == before
    assert server.tables() == ["fit", "houses"]
    assert PASSWORD not in str(failure.value)
    folder = kept_folder(failure.value)
    kept = QgsVectorLayer(str(folder / "result.gpkg"))
    close(column(kept, "b_age"), houses().numbers("b_age"))
    assert heading(kept).startswith("Coefficient of income")
    assert "income, age" in (folder / "report.html").read_text()
    assert run("gwr:predict", {"MODEL": folder / "model.gwr", "INPUT": house_layer()}).layer


@pytest.mark.parametrize(
    "change",
    ["INSERT INTO work.houses (id) VALUES (999)", "UPDATE work.houses SET price = 1 WHERE id = 7"],
)
def test_an_input_that_changes_during_the_fit_leaves_the_table_and_keeps_the_model(
    server, opened, change
):
    layer = load(opened, server, "houses")
    houses(layer, OUTPUT=server.output("fit"))
    before, log = server.rows("fit"), Watching("Fitting", lambda: server.sql(change))
    with pytest.raises(QgsProcessingException, match="changed during the run") as failure:
        houses(layer, log, OUTPUT=server.output("fit"))
    assert server.rows("fit") == before
    assert (kept_folder(failure.value) / "model.gwr").exists()


def test_names_and_texts_that_postgresql_would_refuse_are_made_to_fit(server, tmp_path):
    labels = [f"Жилая застройка многоэтажная {end}" for end in ("панельная", "кирпичная", "иная")]
    source = house_layer(
        kind=("string", lambda row: labels[int(row["id"]) % 3]),
        xmin=("double", lambda row: 1.5),
        geom=("string", lambda row: "mine"),
    )
    path = save_as(source, tmp_path / "in.geojson")
    result = houses(path, PREDICTORS=["income", "kind"], OUTPUT=server.output("fit"))
    expected = houses(path, PREDICTORS=["income", "kind"])
    names = [
        [n for n in r.layer.fields().names() if n.startswith("b_kind")] for r in (result, expected)
    ]
    assert len(names[0]) == 2
    for written, wanted in zip(*names):
        close(result.numbers(written), expected.numbers(wanted), 1e-12)
        assert f"The field “{wanted}” is written as “{written}”." in result.log.lines
    assert (set(result.values("xmin_2")), set(result.values("geom_2"))) == ({1.5}, {"mine"})


@pytest.mark.parametrize("output", ["postgres", "memory:"])
def test_a_text_longer_than_its_declared_width_is_kept(server, tmp_path, output):
    path = save_as(house_layer(note=("string(5)", lambda row: "short")), tmp_path / "in.gpkg")
    layer, long = QgsVectorLayer(str(path)), "longer than five"
    assert layer.dataProvider().changeAttributeValues({90: {layer.fields().indexOf("note"): long}})
    result = houses(layer, OUTPUT=server.output("fit") if output == "postgres" else output)
    assert sorted(result.values("note")) == [long] + ["short"] * 119


def test_a_table_takes_a_feature_without_a_geometry(server):
    source = house_layer()
    source.dataProvider().changeGeometryValues({1: QgsGeometry()})
    result = houses(source, OUTPUT=server.output("fit"))
    close(result.numbers("b_age"), houses(source).numbers("b_age"), gaps=True)


@pytest.mark.parametrize("pair", [(None, 0), (0, None)])
def test_a_table_keeps_null_and_zero_apart(database, pair):
    def value(row):
        return pair[int(row["id"]) > 1]

    source = house_layer(pools=("integer", value), area=("double", value))
    result = houses(source, OUTPUT=database.output("fit"))
    assert result.values("pools") == result.values("area") == [pair[0]] + [pair[1]] * 119


def with_unsaved_feature(layer):
    layer.startEditing()
    values = {layer.fields().indexOf(n): v for n, v in [("price", 900), ("income", 40), ("age", 9)]}
    place = QgsGeometry.fromWkt("POINT(505000 5605000)")
    assert layer.addFeature(QgsVectorLayerUtils.createFeature(layer, place, values))
    return layer


@pytest.mark.parametrize("output", ["memory:", "o.gpkg", "o.shp", "o.csv", "postgres"])
@pytest.mark.parametrize("provider", ["ogr", "postgres"])
def test_a_feature_that_is_not_saved_yet_is_fitted_and_written(
    server, opened, tmp_path, provider, output
):
    server.sql(
        "CREATE SEQUENCE work.ids START 500; "
        "ALTER TABLE work.houses ALTER id SET DEFAULT nextval('work.ids')"
    )
    source = (
        server.uri("houses")
        if provider == "postgres"
        else save_as(house_layer(), tmp_path / "in.gpkg")
    )
    layer = with_unsaved_feature(opened(source, provider))
    outputs = {"memory:": output, "postgres": server.output("fit")}
    result = houses(layer, OUTPUT=outputs.get(output, tmp_path / output))
    assert result["N_USED"] == result.layer.featureCount() == 121
    assert None not in result.values("b_age")
    assert result.values("fid" if provider == "ogr" else "id").count(None) == 1
    layer.rollBack()


def test_an_unsaved_text_that_is_still_sql_is_refused(server, opened):
    server.sql("ALTER TABLE work.houses ADD kind text DEFAULT lower('FLAT')")
    layer = with_unsaved_feature(load(opened, server, "houses"))
    refused_before_the_fit("“kind”.*Save the layer's edits", layer)
    layer.rollBack()


def test_what_the_server_would_refuse_is_found_before_the_fit(server):
    houses(OUTPUT=server.output("fit"))
    server.sql("CREATE VIEW work.summary AS SELECT count(*) FROM work.fit")
    before = server.rows("fit")
    for message, uri in {
        "permission denied": server.uri("new", user="reader"),
        "view work.summary depends": server.uri("fit"),
        "“age” cannot be the key": server.uri("new", key="age"),
        "longer than 63 bytes": server.uri("é" * 40),
        "cannot be written": server.uri("new", user="nobody"),
    }.items():
        source = house_layer()
        source.dataProvider().changeAttributeValues({1: {3: 5.0}, 2: {3: 5.0}})
        assert PASSWORD not in refused_before_the_fit(message, source, OUTPUT=f"postgres://{uri}")
    assert (server.tables(), server.rows("fit")) == (["fit", "houses"], before)


def test_no_password_is_shown_and_the_reports_call_repeats_the_run(server, tmp_path):
    import processing

    source, log = f"postgres://{server.uri('houses')}", Log()
    result = houses(source, log, OUTPUT=server.output("fit"), REPORT=tmp_path / "report.html")
    ours = [line for line in log.lines if not line.startswith("Results:")]  # that one is QGIS's
    assert "s3cret" not in "".join([*ours, result.warnings, result.text()])
    call = html.unescape(re.search(r"processing\.run\(.*\)", result.text())[0])
    again = eval(
        call.replace("password=…", f"password=\\'{PASSWORD}\\'"), {"processing": processing}
    )
    assert again["RSS"] == result["RSS"]
    with pytest.raises(QgsProcessingException) as failure:
        houses(f"postgres://{server.uri('absent')}")
    assert "absent" in str(failure.value) and "s3cret" not in str(failure.value)


def test_the_reports_call_finds_a_layer_that_is_not_in_the_project(server, tmp_path):
    layer = QgsVectorLayer(server.uri("houses"), "houses", "postgres")
    report = html.unescape(houses(layer, REPORT=tmp_path / "report.html").text())
    assert re.search(r"""['"]INPUT['"]: ?['"]postgres://dbname=""", report)


def test_the_styled_layer_is_returned_in_a_form_that_opens(server, opened):
    fitted = houses(OUTPUT=f"postgis:{server.uri('fit')}")["OUTPUT"]
    styled = run("gwr:style", {"INPUT": fitted, "FIELD": "b_age"})["OUTPUT"]
    assert houses(styled)["RSS"] == pytest.approx(CLEAN_RSS)


def test_single_and_multipart_geometries_share_a_table(server, tmp_path):
    collection = json.loads(save_as(house_layer(), tmp_path / "points.geojson").read_text())
    last = collection["features"][-1]["geometry"]
    last.update(type="MultiPoint", coordinates=[last["coordinates"]])
    (tmp_path / "parts.geojson").write_text(json.dumps(collection))
    houses(tmp_path / "parts.geojson", OUTPUT=server.output("fit"))
    assert server.sql("SELECT count(geom) FROM work.fit") == ["120"]


def test_rows_can_be_appended_to_a_layer(tmp_path):
    target = house_layer()
    path, mapping = save_as(target, tmp_path / "all.gpkg"), QgsRemappingSinkDefinition()
    mapping.setSourceCrs(target.crs())
    mapping.addMappedField("price", QgsProperty.fromField("fitted"))
    output = QgsProcessingOutputLayerDefinition(str(path))
    output.setRemappingDefinition(mapping)
    result = houses(OUTPUT=output)
    close(result.numbers("price")[120:], houses().numbers("fitted"))
    assert "written in place" in result.warnings


def test_a_table_joins_a_loaded_file_that_names_no_layer(tmp_path, opened):
    path = houses(OUTPUT=tmp_path / "a.gpkg")["OUTPUT"]
    layer = opened(path)
    assert houses(OUTPUT=Sqlite(path, "ogr").output("second")).layer.featureCount() == 120
    assert len(column(layer, "b_age")) == 120
