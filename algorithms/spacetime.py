"""gwr:spacetime"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputNumber, QgsProcessingOutputString

from ..gwr_plugin.wording import pairs_text
from .shared import parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job


class Spacetime(Algorithm):
    ID = "spacetime"
    GROUP = "fit"

    def displayName(self) -> str:
        return tr("Space-time GWR (time, height and other axes)")

    def tags(self) -> list[str]:
        return tr("gtwr,gwr,time,temporal,panel,depth,3d,anisotropic").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Geographically weighted regression in which nearness in time, height or another "
            "quantity counts as well as nearness on the map. It suits house sales over the years, "
            "regions measured every year, and samples at depth.\n"
            "Each extra axis needs a scale, such as “one year counts as 5 km”. Leave it empty to "
            "have it found with the bandwidth. A scale of zero means that the axis does not "
            "matter.\n"
            "The output adds <b>dt_</b>, each coefficient's change per year, and its map shows the "
            "latest time. To see the others, play it in the temporal controller, or give a time to "
            "<i>Map a result</i>. The report maps a few times, and plots each coefficient's course."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        self.add(
            *parameters.variables(),
            *parameters.time(),
            parameters.method(),
            parameters.bandwidth_type(),
            parameters.bandwidth(),
            *parameter_types.advanced(
                parameter_types.switch(
                    "USE_Z", tr("Use the geometry's Z as an axis"), tr("Its name is Z.")
                ),
                parameter_types.field(
                    "AXES", tr("Other axes"), tr("Fields of numbers, such as depth."), many=True
                ),
                parameter_types.pairs(
                    "SCALES",
                    tr("Scales of Z and other axes"),
                    [tr("Axis"), tr("km that one unit counts as")],
                    tr("Those not listed are searched."),
                ),
                parameter_types.switch(
                    "ANISOTROPIC",
                    tr("Let windows be oval, along x or y"),
                    tr("How much longer they are is searched. Needs a projected CRS."),
                ),
                parameter_types.switch(
                    "PAST_ONLY",
                    tr("Use only the past"),
                    tr("No estimate sees later observations. The earliest features may get none."),
                ),
                parameters.kernel(),
                parameter_types.switch(
                    "PRODUCT",
                    tr("One kernel for each axis (product kernel)"),
                    tr(
                        "Instead of one kernel of the distance. With a Gaussian kernel they are "
                        "the same."
                    ),
                ),
                *parameters.search(),
                parameter_types.switch(
                    "PLUG_IN",
                    tr("Bandwidth from a formula (plug-in)"),
                    tr("From estimates of bias and variance. Needs given scales."),
                ),
                parameter_types.switch(
                    "BIAS",
                    tr("Add each coefficient's estimated bias"),
                    tr("What smoothing adds to it."),
                ),
                *parameters.inference_and_input(),
                parameters.precision(),
                parameters.scheduler(),
            ),
        )
        self.add_fit_outputs(tr("Space-time GWR results"))
        self.addOutput(QgsProcessingOutputNumber("TIME_SCALE", tr("km that one year counts as")))
        self.addOutput(QgsProcessingOutputString("AXIS_SCALES", tr("Each axis's scale")))

    def work(self, job: Job) -> dict[str, Any]:
        from ..gwr_plugin import engine
        from ..gwr_plugin.layers.reading.axes import AxisChoice, scales_for
        from .shared import finishing, fitting

        axes = AxisChoice(job.text("TIME"), job.switch("USE_Z"), job.fields("AXES"))
        if not (axes.time or axes.height or axes.others or job.switch("ANISOTROPIC")):
            raise engine.InputError(
                tr("Choose a time field or another axis, or use the ordinary regression.")
            )
        if not axes.time and (job.switch("PAST_ONLY") or job.given("TIME_SCALE")):
            raise engine.InputError(
                tr("The past and the time scale need a time field. Choose one.")
            )
        sample = fitting.sample_of(job, axes=axes)
        bandwidth = fitting.bandwidth_of(job)
        schema = sample.schema
        time_scale = job.optional_number("TIME_SCALE")
        fit = fitting.fit_one_bandwidth(
            job,
            sample,
            scales=scales_for(schema, job.switch("ANISOTROPIC"), time_scale, job.pairs("SCALES")),
            bandwidth="plug-in" if bandwidth is None and job.switch("PLUG_IN") else bandwidth,
            product=job.switch("PRODUCT"),
            past_only=job.switch("PAST_ONLY"),
        )
        km = [float(scale) / schema.ground.rate_factor for scale in fit.scales[2:]]
        return {
            **finishing.finish(job, sample, fit),
            "TIME_SCALE": km[-1] if axes.time else None,
            "AXIS_SCALES": pairs_text(
                (axis.field, repr(scale)) for axis, scale in zip(schema.axes, km)
            ),
        }
