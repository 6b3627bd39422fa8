"""One run of an algorithm: its progress, log, outputs and failures."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingUtils,
)

from ...gwr_plugin.destinations.files import FileWriter
from ...gwr_plugin.engine import Cancelled, InputError, Note
from ...gwr_plugin.engine.for_plugin import Array, Forecast, Progress, ProgressBar, sharing
from ...gwr_plugin.layers.common.files import write_checked
from ...gwr_plugin.layers.common.sources import Source
from ...gwr_plugin.layers.reading.sample import Rows
from ...gwr_plugin.layers.writing.about import About
from ...gwr_plugin.layers.writing.columns import Column
from ...gwr_plugin.layers.writing.result_layer import ResultLayer
from ...gwr_plugin.report.page import Page
from ...gwr_plugin.report.run import Run
from ...gwr_plugin.wording import without_passwords
from .arguments import Arguments
from .outputs import Outputs
from .translation import tr

_FEATURE_SECONDS, _VALUE_SECONDS = 8e-5, 3e-6  # to write, and to read back


class Job(Arguments):
    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> None:
        super().__init__(algorithm, parameters, context)
        self.feedback = feedback
        self.outputs = Outputs(self, self.tell, self.warn)
        self.rows: Rows | None = None  # once known, messages name features instead of rows
        self.warnings: list[str] = []
        self.facts: list[tuple[str, str]] = []
        self.about = About()  # of OUTPUT
        self.closing = ExitStack()  # for what the outputs need until they are written
        self.afterwards: list[Callable[[], object]] = []  # once they are in place
        self._call, self._writing = "", 0.0
        self.forecast = Forecast(feedback.pushInfo)

    def run(self) -> dict[str, Any]:
        try:
            self.outputs.reserve()
            self._call = self._python_call()
            self.tell(*filter(None, [self.tidy_input()]))
            with sharing(self.forecast), self.closing:
                values = self.algorithm.work(self)
                if self.feedback.isCanceled():
                    raise Cancelled
                self.forecast.later = 0.0
                values |= self.outputs.deliver()
                for step in self.afterwards:
                    step()
                return values
        except Cancelled:
            self.tell(tr("Cancelled. Nothing was written."))
            return {}
        except InputError as error:
            raise QgsProcessingException(self.worded(error.note)) from None
        except MemoryError:
            raise QgsProcessingException(
                tr("There is not enough memory. Use fewer features or predictors.")
            ) from None
        except OSError as error:
            text = (
                f"A file could not be read or written ({error}). Check the path and the free space."
            )
            raise QgsProcessingException(self.worded(text)) from None
        finally:
            self.outputs.clean_up()
            # They refer back, and such a cycle would keep the input's file open.
            del self.afterwards, self.outputs

    def progress(self, text: str, start: float, end: float) -> Progress:
        """Announce a step that takes the bar from `start` to `end` percent."""
        self.feedback.setProgressText(text)

        def report(fraction: float) -> bool:
            self.feedback.setProgress(start + fraction * (end - start))
            return bool(self.feedback.isCanceled())

        return report

    def progress_bar(self, text: str, start: float, end: float) -> ProgressBar:
        return ProgressBar(progress=self.progress(text, start, end))

    def worded(self, note: Note | str) -> str:
        text = self.rows.worded(note) if self.rows and isinstance(note, Note) else str(note)
        return without_passwords(text)

    def warn(self, *notes: Note | str) -> None:
        for note in notes:
            self.warnings.append(self.worded(note))
            self.feedback.pushWarning(self.warnings[-1])

    def tell(self, *lines: str) -> None:
        for line in lines:
            self.feedback.pushInfo(self.worded(line))

    def use(self, rows: Rows, new_fields: int) -> None:
        """Take these as the features that the engine's rows stand for, and that OUTPUT gets."""
        self.rows = rows
        if self.outputs.layer is not None:
            self._writing = len(rows.table) * (_FEATURE_SECONDS + _VALUE_SECONDS * new_fields)
            self.expect_later(0.0)
            with self.outputs.layer.failing_by_name():
                waiting = ProgressBar(progress=lambda _: self.feedback.isCanceled())
                self.outputs.layer.rehearse(rows, new_fields, waiting)
        if rows.left_out:
            self.warn(f"{rows.summary()} They have no results.")

    def expect_later(self, core_seconds: float) -> None:
        """So much work follows the next step, before the outputs are written."""
        self.forecast.check(core_seconds)
        self.forecast.later = core_seconds / 1.5 + self._writing

    def write_layer(
        self,
        rows: Rows,
        columns: Sequence[Column],
        gaps: dict[str, Array] | None,
        levels: Mapping[str, float],
        percents: tuple[float, float],
        after_status: Sequence[Column] = (),
    ) -> None:
        """Like the other outputs, it is written once the work has returned."""
        bar = partial(self.progress_bar, tr("Writing the layer"), *percents)
        self.outputs.add(
            "OUTPUT",
            ResultLayer(
                rows, [*columns, *after_status], gaps, levels, len(after_status), self.about
            ),
            bar,
        )

    def write_file(
        self, name: str, writer: FileWriter, text: str, percents: tuple[float, float]
    ) -> None:
        self.outputs.add(name, writer, partial(self.progress_bar, text, *percents))

    def write_report(self, page: Callable[[ProgressBar], Page]) -> None:
        def write(path: Path, bar: ProgressBar) -> None:
            made = page(bar)
            write_checked(path, made.html().encode())
            self.algorithm.report = self.outputs.path("REPORT"), made.title

        self.write_file("REPORT", write, tr("Writing the report"), (97, 100))

    def record(self) -> Run:
        """What the report says about this run."""
        renamed = self.outputs.layer.renamed if self.outputs.layer else ()
        facts = [(name, without_passwords(text)) for name, text in self.facts]
        return Run(facts, self.warnings, renamed, without_passwords(self._call))

    def _python_call(self) -> str:
        call = str(self.algorithm.asPythonCommand(self.parameters, self.context))
        spelled = QgsProcessingUtils.stringToPythonLiteral
        for source in map(Source.of, self.input_layers()):  # QGIS 3.22 leaves the provider out
            bare = QgsProcessingUtils.normalizeLayerSource(source.uri)
            if source.address != source.uri:
                call = call.replace(spelled(bare), spelled(source.address))
        return call


def value(number: float) -> float | None:
    """A number as Processing can pass it on: a plain float, or None if it is not finite."""
    return float(number) if math.isfinite(number) else None
