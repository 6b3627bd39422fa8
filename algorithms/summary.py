"""gwr:summary"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputNumber

from .shared import output_parameters, parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job


class Summary(Algorithm):
    ID = "summary"
    GROUP = "explore"

    def displayName(self) -> str:
        return tr("Local summary statistics")

    def tags(self) -> list[str]:
        words = tr("gwr,gwss,weighted,mean,median,correlation,autocorrelation,moran,smooth")
        return words.split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Describes the data around each feature, with near features counting more: the mean, "
            "standard deviation, skewness, median and interquartile range of each field, how alike "
            "its neighbouring values are (autocorrelation), and the correlation of each pair of "
            "fields.\n"
            "Use it before a regression. A correlation that changes sign across the map is a good "
            "reason to fit a GWR."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        self.add(
            parameters.source(),
            parameter_types.field(
                "FIELDS",
                tr("Fields"),
                tr("Numbers. The first one is mapped."),
                many=True,
                optional=False,
            ),
            parameters.bandwidth_type(),
            parameters.bandwidth(searched=False),
            *parameter_types.advanced(parameters.kernel(), *parameters.location_fields()),
            output_parameters.sink(tr("Local statistics")),
        )
        self.addOutput(QgsProcessingOutputNumber("BANDWIDTH", tr("Bandwidth")))

    def work(self, job: Job) -> dict[str, Any]:
        from ..gwr_plugin import engine
        from ..gwr_plugin.layers.reading.sample import read_numbers
        from ..gwr_plugin.layers.writing.summary_columns import summary_columns, summary_gaps
        from ..gwr_plugin.wording import bandwidth_words
        from .shared import fitting
        from .shared.job import value

        reading = job.progress_bar(tr("Reading the layer"), 0, 10)
        numbers = read_numbers(job.source(), job.locator(), job.fields("FIELDS"), reading)
        count = len(numbers.columns)
        window = fitting.window_keywords(job, numbers.ground)
        job.use(numbers.rows, count * (count + 11) // 2 + 1)
        job.warn(*numbers.warnings)
        summary = engine.summarise(
            numbers.coords,
            list(zip(*numbers.columns.values())),
            names=list(numbers.columns),
            bandwidth=fitting.bandwidth_of(job),
            progress=job.progress(tr("Summarising"), 10, 80),
            **window,
        )
        job.tell(
            "The bandwidth is "
            f"{bandwidth_words(summary.bandwidth, window['adaptive'], numbers.ground)}."
        )
        job.warn(*summary.warnings)
        job.write_layer(
            numbers.rows, summary_columns(summary), summary_gaps(summary), {}, (80, 100)
        )
        return {"BANDWIDTH": value(summary.bandwidth)}
