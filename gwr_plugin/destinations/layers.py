"""Outputs that take features: what they share, and those that are a file of their own."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeatureSink,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.PyQt import sip

from ..engine import InputError
from ..engine.for_plugin import Array, ProgressBar
from ..layers.common.files import namesakes
from ..layers.common.sources import Source, close_idle_connections
from ..layers.reading.sample import Rows
from ..layers.reading.table import Table
from ..layers.writing.features import Written, check_arrived, write_features
from ..layers.writing.formats import (
    CSV,
    GEOPACKAGE,
    SHAPEFILE,
    SQLITE,
    SQLITE_COLUMNS,
    XLSX,
    Format,
)
from ..layers.writing.layout import Layout, geopackage_columns, layout_for
from ..layers.writing.result_layer import ResultLayer, trial_layer
from ..layers.writing.survey import check_field_count, check_suits, survey_values
from ..maps import style_files, styling
from ..maps.look import Look, look_of
from .base import Destination
from .files import StagedFile

_WITH_PRJ = (".shp", ".csv")
_SHEET_NAME_LENGTH = 31


@contextmanager
def opened(source: Source) -> Iterator[QgsVectorLayer]:
    """The layer is closed at the end, even while a traceback still refers to it."""
    options = QgsVectorLayer.LayerOptions(False)
    options.skipCrsValidation = True
    layer = QgsVectorLayer(source.uri, "result", source.provider, options)
    try:
        yield layer
    finally:
        close_idle_connections(layer)
        sip.delete(layer)


class LayerDestination(Destination[ResultLayer]):
    """A subclass says how its sink is made, how that is reopened, and how it is discarded."""

    format: Format
    renamed: Sequence[tuple[str, str]] = ()
    _input_reals: dict[int, Array]

    def sink(self, layer: ResultLayer, layout: Layout) -> AbstractContextManager[QgsFeatureSink]:
        raise NotImplementedError

    def reopened(self) -> AbstractContextManager[QgsVectorLayer]:
        raise NotImplementedError

    def discard(self) -> None:
        """Remove what was written aside, to start again."""
        raise NotImplementedError

    def own_columns(self, table: Table) -> Sequence[str]:
        """Names that no field can have here."""
        return ()

    def keep_styles(self, look: Look, written: QgsVectorLayer) -> None:
        """Store them with what was written aside."""

    def rehearse(self, rows: Rows, new_fields: int, bar: ProgressBar) -> None:
        """Fail before the work, if the output would not take these features."""
        trial = trial_layer(rows)
        check_suits(self.format, trial, new_fields)
        self._input_reals = survey_values(self.format, rows.table, bar)
        self._write_checked(trial, bar.part(1, 1))
        self.discard()

    def write(self, content: ResultLayer, bar: ProgressBar) -> None:
        layout, written = self._write_checked(content, bar)
        self.renamed = layout.renamed
        self.look = look = look_of(content, layout)
        with self.reopened() as layer:
            self.keep_styles(look, layer)
        for warning in written.warnings():
            self.warn(warning)

    def _write_checked(self, layer: ResultLayer, bar: ProgressBar) -> tuple[Layout, Written]:
        own_columns = self.own_columns(layer.rows.table)
        layout = layout_for(layer, self.format, own_columns, self._input_reals)
        check_field_count(self.format, len(layout.fields))
        with self.sink(layer, layout) as sink:
            written = write_features(sink, layer, layout, bar.part(0, 0.8))
        with self.reopened() as reopened:
            check_arrived(reopened, layout, written, bar.part(0.8, 1))
        return layout, written

    def stand_in(self, folder: Path) -> LayerFile:
        file = LayerFile(folder / "result.gpkg", GEOPACKAGE, self.warn)
        file._input_reals = {}
        return file


def table_for(path: Path, format: Format) -> str:
    """The file's stem, in a form that can name its layer or sheet."""
    if format is XLSX:
        return re.sub(r"[][:*?/\\']", "_", path.stem)[:_SHEET_NAME_LENGTH]
    if format is GEOPACKAGE and re.match(r"(?i)gpkg|sqlite_|layer_styles$|\W", path.stem):
        return f"gwr_{path.stem}"
    return path.stem


class LayerFile(StagedFile[ResultLayer], LayerDestination):
    """With a `table`, it is a new GeoPackage or SQLite database that is to have that table."""

    def __init__(
        self, path: Path, format: Format, warn: Callable[[str], None], table: str = ""
    ) -> None:
        super().__init__(path, warn)
        self.format, self._table = format, table
        self.source = Source("ogr", f"{path}|layername={table}" if table else str(path))

    def own_columns(self, table: Table) -> Sequence[str]:
        if self.format is SQLITE:
            return SQLITE_COLUMNS
        return geopackage_columns(table) if self._table else ()

    def rehearse(self, rows: Rows, new_fields: int, bar: ProgressBar) -> None:
        prj = self.path.with_suffix(".prj")
        if self.format in (SHAPEFILE, CSV) and prj.exists():
            theirs = QgsCoordinateReferenceSystem.fromWkt(prj.read_text(errors="replace"))
            owners = [other for other in namesakes(self.path) if other.suffix in _WITH_PRJ]
            if owners and theirs != trial_layer(rows).crs:
                raise InputError(
                    f"“{self.path.name}” would share its .prj file with “{owners[0].name}”, which "
                    "has another CRS. Choose another file name."
                )
        super().rehearse(rows, new_fields, bar)

    @contextmanager
    def sink(self, layer: ResultLayer, layout: Layout) -> Iterator[QgsFeatureSink]:
        driver = self.format.driver
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.fileEncoding = driver, "UTF-8"
        options.layerName = self._table or table_for(self.path, self.format)
        options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(driver)
        own = {option.partition("=")[0] for option in layout.layer_options}
        usual = QgsVectorFileWriter.defaultLayerOptions(driver)
        options.layerOptions = layout.layer_options + [
            option for option in usual if option.partition("=")[0] not in own
        ]
        writer = QgsVectorFileWriter.create(
            str(self.staging.path),
            layout.fields,
            layer.geometry_type,
            layer.crs,
            QgsCoordinateTransformContext(),
            options,
        )
        try:
            if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
                raise OSError(writer.errorMessage())
            yield writer
        finally:
            sip.delete(writer)  # closes the file, even while a traceback still refers to it

    def reopened(self) -> AbstractContextManager[QgsVectorLayer]:
        return opened(Source("ogr", str(self.staging.path)))

    def discard(self) -> None:
        self.staging.flush()
        self.staging.clear()

    def keep_styles(self, look: Look, written: QgsVectorLayer) -> None:
        if self.format is GEOPACKAGE or (self.owns_style_file and not self._table):
            styling.apply(look, written)
            style_files.save(written)

    def write(self, content: ResultLayer, bar: ProgressBar) -> None:
        super().write(content, bar)
        self.staging.flush()
