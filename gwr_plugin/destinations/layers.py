"""Outputs that take features: what they share, and those that are a file of their own."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsFeatureSink,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.PyQt import sip

from ..engine.for_plugin import Array, ProgressBar
from ..layers.common.crs import UNDEFINED_WKT, undefined_crs
from ..layers.common.files import PRJ, patiently
from ..layers.common.sources import Source, close_idle_connections, prj_readers, same_prj
from ..layers.reading.sample import Rows
from ..layers.reading.table import Table
from ..layers.writing.features import Written, check_arrived, write_features
from ..layers.writing.formats import (
    CSV,
    GEOJSON,
    GEOPACKAGE,
    SHAPEFILE,
    SQLITE,
    XLSX,
    Format,
)
from ..layers.writing.layout import Layout, layout_for
from ..layers.writing.result_layer import ResultLayer, trial_layer
from ..layers.writing.survey import check_field_count, check_suits, survey_values
from ..maps import style_files, styling
from ..maps.look import Look, look_of
from .base import Destination
from .files import StagedFile, sheet_for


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

    def reserved_columns(self, table: Table) -> Sequence[str]:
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
        reserved_columns = self.reserved_columns(layer.rows.table)
        layout = layout_for(layer, self.format, reserved_columns, self._input_reals)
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


class LayerFile(StagedFile[ResultLayer], LayerDestination):
    def __init__(self, path: Path, format: Format, warn: Callable[[str], None]) -> None:
        super().__init__(path, warn)
        self.format = format
        self.table = sheet_for(path) if format is XLSX else path.stem
        self.source = Source("ogr", str(path))

    def files_to_replace(self) -> list[Path]:
        ours, place = super().files_to_replace(), self.staging.destination
        if self.format not in (SHAPEFILE, CSV):
            return ours
        if not (readers := prj_readers(place)):
            return [*ours, place.with_suffix(PRJ)]
        if not same_prj(self.staging.path, place):
            raise OSError(
                f"it would share its .prj file with “{readers[0].name}”, whose CRS could change"
            )
        return ours

    @contextmanager
    def sink(self, layer: ResultLayer, layout: Layout) -> Iterator[QgsFeatureSink]:
        driver = self.format.driver
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.fileEncoding = driver, "UTF-8"
        options.layerName = self.table
        options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(driver)
        overridden = {option.partition("=")[0] for option in layout.layer_options}
        overridden.add("SRID")  # QGIS gives an empty one, which loses the CRS
        usual = QgsVectorFileWriter.defaultLayerOptions(driver)
        options.layerOptions = layout.layer_options + [
            option for option in usual if option.partition("=")[0] not in overridden
        ]
        writer = QgsVectorFileWriter.create(
            str(self.staging.path),
            layout.fields,
            layer.geometry_type,
            layer.crs if layer.crs.isValid() or self.format is not GEOPACKAGE else undefined_crs(),
            QgsCoordinateTransformContext(),
            options,
        )
        try:
            if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
                raise OSError(writer.errorMessage())
            yield writer
        finally:
            sip.delete(writer)  # closes the file, even while a traceback still refers to it
        self.staging.flush()
        if self.format is GEOJSON and not layer.crs.isValid():
            _declare_no_crs(self.staging.path)

    def reopened(self) -> AbstractContextManager[QgsVectorLayer]:
        return opened(Source("ogr", str(self.staging.path)))

    def discard(self) -> None:
        self.files_to_replace()  # the trial shows which are needed
        self.staging.clear()

    def keep_styles(self, look: Look, written: QgsVectorLayer) -> None:
        if self.format is not SQLITE:
            styling.apply(look, written)
            style_files.save(written)

    def write(self, content: ResultLayer, bar: ProgressBar) -> None:
        super().write(content, bar)
        self.staging.flush()


def _declare_no_crs(path: Path) -> None:
    """GeoJSON that names no CRS is in longitude and latitude, and GDAL names only coded ones."""
    crs = json.dumps({"type": "name", "properties": {"name": UNDEFINED_WKT}})
    unnamed = path.with_suffix(".draft")
    patiently(partial(path.replace, unnamed))
    with unnamed.open("rb") as source, path.open("wb") as target:
        target.write(source.readline() + f'"crs": {crs},\n'.encode())
        shutil.copyfileobj(source, target)
    patiently(unnamed.unlink)
