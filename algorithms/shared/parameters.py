"""The inputs that several algorithms share. An enum's order only ever grows at its end."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...gwr_plugin.desktop import latest_model
from .parameter_types import (
    choice,
    explained,
    field,
    number,
    opening_with,
    pairs,
    rasters,
    switch,
    text,
)
from .translation import tr

LOCAL_LINEAR, BASIC, STABILISED = METHODS = range(3)
KERNELS = ("bisquare", "gaussian", "tricube", "exponential", "boxcar", "square")
ADAPTIVE, FIXED, INFINITE = BANDWIDTH_TYPES = range(3)
CORRECTIONS = ("da-silva", "bh", "by", "bonferroni", "none", "map")
ERRORS = ("independent", "spatial")
FAMILIES = ("poisson", "logistic", "negative-binomial")
CRITERIA = ("aicc", "cv", "gcv", "aic", "bic")


def seed() -> Parameter:
    return number(
        "SEED",
        tr("Random seed"),
        tr("The same seed gives the same result."),
        0,
        whole=True,
        minValue=0,
    )


def source(label: str | None = None) -> Parameter:
    return explained(
        QgsProcessingParameterFeatureSource(
            "INPUT", label or tr("Input layer"), [QgsProcessing.SourceType.TypeVector]
        ),
        tr("Points, lines or polygons (located by their centroids), or a table with coordinates."),
    )


def variables() -> Sequence[Parameter]:
    return [
        source(),
        field(
            "RESPONSE",
            tr("Response (dependent variable)"),
            tr("What to explain: a field of numbers."),
            optional=False,
        ),
        field(
            "PREDICTORS",
            tr("Predictors (explanatory variables)"),
            tr("Numbers, categories or yes/no fields. The first whose effect varies is mapped."),
            many=True,
        ),
    ]


def method(default: int = LOCAL_LINEAR) -> Parameter:
    labels = [
        tr("Local linear (with rates of change)"),
        tr("Basic (as in mgwr, GWmodel and ArcGIS)"),
        tr("Stabilised local linear (recommended)"),
    ]
    why = tr(
        "Local linear lets each coefficient slope within a window, but runs wild in gaps and at "
        "islands. Stabilised shrinks those slopes as far as the data call for, and predicts best."
    )
    return opening_with(STABILISED, choice("METHOD", tr("Method"), labels, why, default))


def family(optional: bool = False) -> Parameter:
    labels = [
        tr("A count (Poisson, if not overdispersed)"),
        tr("Yes or no (logistic)"),
        tr("A count (negative binomial, recommended)"),
    ]
    why = tr(
        "Real counts nearly always vary more than Poisson allows. Yes or no can be 0 and 1, a "
        "boolean field, or two labels."
    )
    if optional:
        title = tr("The response is (empty for a number)")
        return explained(QgsProcessingParameterEnum("FAMILY", title, labels, optional=True), why)
    made = choice("FAMILY", tr("The response is"), labels, why)
    return opening_with(FAMILIES.index("negative-binomial"), made)


def exposure() -> Parameter:
    why = tr("Population or expected count, not its logarithm.")
    return field("EXPOSURE", tr("Exposure (counts only)"), why)


def family_details() -> Sequence[Parameter]:
    return [
        switch(
            "QUASI",
            tr("Quasi-Poisson"),
            tr("Gives a Poisson model a dispersion. The negative binomial model does that better."),
        ),
        text(
            "EVENT", tr("The label that means yes"), tr("For two labels. By default the rarer one.")
        ),
    ]


def time() -> Sequence[Parameter]:
    return [
        field(
            "TIME", tr("Time"), tr("Dates, date-times, years or numbers, or text that spells them.")
        ),
        number(
            "TIME_SCALE",
            tr("One year counts as (km)"),
            tr(
                "Empty finds the best. For times that are plain numbers, one unit of them. "
                "Without a CRS, map units."
            ),
            minValue=0,
        ),
    ]


def bandwidth_type(with_infinite: bool = True) -> Parameter:
    kinds = [
        tr("A number of neighbours (adaptive)"),
        tr("A distance (fixed)"),
        tr("Infinite (a linear trend across the map)"),
    ]
    return choice(
        "BANDWIDTH_TYPE",
        tr("Window size (bandwidth) is"),
        kinds if with_infinite else kinds[:INFINITE],
        tr(
            "Adaptive windows widen where data are sparse, which suits most layers. With the basic "
            "method, an infinite one is one ordinary regression."
        ),
    )


def bandwidth(searched: bool = True) -> Parameter:
    units = tr("Neighbours, or a distance in the layer's unit (metres on longitude and latitude).")
    if searched:
        return number("BANDWIDTH", tr("Neighbours or map units (empty: best)"), units, minValue=0)
    return number("BANDWIDTH", tr("Neighbours or map units (empty: usual)"), units, minValue=0)


def kernel() -> Parameter:
    return choice(
        "KERNEL",
        tr("Kernel"),
        [
            tr("Bisquare"),
            tr("Gaussian"),
            tr("Tricube"),
            tr("Exponential"),
            tr("Boxcar"),
            tr("Square window"),
        ],
        tr("How weight falls with distance. It matters much less than the bandwidth."),
    )


def search() -> Sequence[Parameter]:
    bound = tr("In the bandwidth's unit. The search needs no bounds.")
    by_site = QgsProcessingParameterBoolean(
        "BY_SITE", tr("Search by site where locations repeat"), optional=True
    )
    why = tr(
        "Whole sites are left out and predicted, which suits flats in towers, or stations on many "
        "days. Otherwise the windows shrink to single sites. It takes the criterion's place if a "
        "fifth of the features repeat a location."
    )
    return [
        choice(
            "CRITERION",
            tr("The best bandwidth has the lowest"),
            ["AICc", tr("Cross-validation error (CV)"), "GCV", "AIC", "BIC"],
            tr("AICc weighs fit against complexity. CV predicts each observation from the others."),
        ),
        opening_with(True, explained(by_site, why)),
        number("BANDWIDTH_MIN", tr("Smallest bandwidth to try"), bound, minValue=0),
        number("BANDWIDTH_MAX", tr("Largest bandwidth to try"), bound, minValue=0),
    ]


def precision() -> Parameter:
    return choice(
        "PRECISION",
        tr("On very large layers, calculate"),
        [tr("Exactly"), tr("Approximately, if that saves much time")],
        tr(
            "Where features × neighbours is over a billion, an exact fit takes minutes or hours. "
            "An approximate fit is checked at sample locations, and kept only if its error there "
            "is under a tenth of a standard error. The log and the report give that error."
        ),
    )


def scheduler() -> Parameter:
    return text(
        "SCHEDULER",
        tr("Address of a computing cluster (Dask)"),
        tr(
            "Leave it empty to work on this computer. Otherwise give a scheduler's address, such "
            "as tcp://host:8786. The data are sent to that cluster, so use only one that you "
            "trust. Its workers need this version of GWR Toolbox."
        ),
    )


def categorical() -> Parameter:
    return field(
        "CATEGORICAL",
        tr("Predictors that are category codes"),
        tr("Text and yes/no fields are taken as categories without being listed here."),
        many=True,
    )


def location_fields() -> Sequence[Parameter]:
    for_table = tr("For a table without geometry.")
    return [
        field("X_FIELD", tr("X or longitude field"), for_table),
        field("Y_FIELD", tr("Y or latitude field"), for_table),
        explained(
            QgsProcessingParameterCrs("CRS", tr("CRS of the X and Y fields"), optional=True),
            tr("Also used for a layer that has no CRS of its own."),
        ),
    ]


def alpha() -> Parameter:
    why = tr("The chance of a false finding that you accept.")
    return number("ALPHA", tr("Significance level"), why, 0.05, minValue=1e-6, maxValue=0.5)


def level() -> Parameter:
    label = tr("Level of the prediction interval")
    why = tr("The share of new observations that should fall inside it.")
    return number("LEVEL", label, why, 0.95, minValue=0.5, maxValue=0.9999)


def mapped_level() -> Parameter:
    why = tr("Empty keeps the fit's own level, and 1 colours every place.")
    label = tr("Colour a coefficient where p is at most")
    return number("LEVEL", label, why, minValue=1e-300, maxValue=1)


def weights() -> Sequence[Parameter]:
    return [
        field(
            "WEIGHTS",
            tr("Observation weights"),
            tr("Larger for more precise values, such as the population behind a mean."),
        ),
        switch(
            "ROBUST",
            tr("Robust fit (down-weight outliers)"),
            tr("The field robust_w has the weight that each feature kept."),
        ),
    ]


def _correction(default: str) -> Parameter:
    labels = [
        tr("da Silva and Fotheringham"),
        tr("Benjamini-Hochberg"),
        tr("Benjamini-Yekutieli"),
        tr("Bonferroni"),
        tr("None"),
        tr("A threshold for the whole map (recommended)"),
    ]
    why = tr("It decides which places the map and the report call significant.")
    title = tr("Correction for testing at many places")
    made = choice("CORRECTION", title, labels, why, CORRECTIONS.index(default))
    return opening_with(CORRECTIONS.index("map"), made)


def _errors() -> Parameter:
    errors = choice(
        "ERRORS",
        tr("The errors are"),
        [
            tr("Independent (as in mgwr, GWmodel and ArcGIS)"),
            tr("Spatially correlated (recommended)"),
        ],
        tr(
            "Real errors are correlated, and taking them as independent shows effects that are "
            "not there. Correlated errors also give a verdict on whether each slope varies."
        ),
    )
    return opening_with(ERRORS.index("spatial"), errors)


def significance(default: str = "da-silva") -> Sequence[Parameter]:
    return [alpha(), _correction(default)]


def inference_and_input(numeric: bool = True) -> Sequence[Parameter]:
    """The advanced parameters that close every GWR's list."""
    sandwich = switch(
        "HETEROSCEDASTIC",
        tr("Standard errors robust to unequal variance"),
        tr("For independent errors that are larger in some places, or for some features."),
    )
    return [*significance(), _errors(), *([sandwich] if numeric else []), *extras_and_input()]


def extras_and_input() -> Sequence[Parameter]:
    return [
        switch(
            "INTERVALS",
            tr("Add bias-corrected confidence intervals"),
            tr("The fields lo_ and hi_. They allow for the smoothing of peaks and troughs."),
        ),
        switch(
            "VIF",
            tr("Add local variance inflation factors"),
            tr("Above 10 is strong collinearity."),
        ),
        categorical(),
        rasters(
            "RASTERS",
            tr("Rasters as predictors"),
            tr("Read at points, and averaged over polygons. Each band is a predictor."),
        ),
        *raster_details(),
        *location_fields(),
    ]


def raster_details() -> Sequence[Parameter]:
    why = tr(
        "Such as land cover. One that QGIS draws with a colour for each value needs no listing."
    )
    return [rasters("CLASS_RASTERS", tr("Predictor rasters that hold classes"), why), bands()]


def bands() -> Parameter:
    why = tr("A raster's name, and the numbers of its bands, as in 3 4. By default all are used.")
    return pairs("BANDS", tr("Bands of the predictor rasters"), [tr("Raster"), tr("Bands")], why)


def model_input() -> Parameter:
    made = QgsProcessingParameterFile(
        "MODEL", tr("Model file"), fileFilter=tr("GWR models (*.gwr);;All files (*)")
    )
    why = tr("Written by any of the fitting algorithms. The dialog opens with the latest.")
    latest = latest_model()
    return explained(opening_with(latest, made) if latest else made, why)


def positions() -> Sequence[Parameter]:
    return [
        text(
            "TIME",
            tr("At this time (space-time models)"),
            tr("A date as 2024-12-31, a year or a number."),
        ),
        pairs(
            "AT",
            tr("At these values of other axes"),
            [tr("Axis"), tr("Value")],
            tr("Z, or the name of the axis's field."),
        ),
    ]
