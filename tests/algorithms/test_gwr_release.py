"""A script or graphical model made with a released toolbox finds all that it relied on."""

import csv
import json
from functools import partial

import numpy as np
from known import DATA
from osgeo import gdal
from pins import corrected, differences, each_case, same
from qgis.core import QgsApplication, QgsProcessingParameterDefinition
from rasters import block_means, read_bands, write_raster
from running import LAYERS, XY, house_parameters, run

OPTIONAL = QgsProcessingParameterDefinition.Flag.FlagOptional
HOUSES = {"INPUT": LAYERS / "clean.csv", **XY}
TOKYO = {"INPUT": DATA / "tokyo.csv", "RESPONSE": "db2564", "EXPOSURE": "eb2564"}
TOKYO |= {"PREDICTORS": ["OWNH"], "BANDWIDTH": 100, **XY}
EVENTS = {"INPUT": DATA / "simulated.csv", "RESPONSE": "event", "PREDICTORS": ["v1"], **XY}
COLUMBUS = {"INPUT": DATA / "columbus.csv", "RESPONSE": "CRIME", "PREDICTORS": ["INC"], **XY}
GEORGIA = {"INPUT": DATA / "georgia.csv", "RESPONSE": "PctBach", "PREDICTORS": ["PctFB"], **XY}
EXTRAS = {"INTERVALS": True, "VIF": True}


def interface(folder):
    """A choice is known by its place: the cases below hold what each place means."""
    found = {}
    for algorithm in QgsApplication.processingRegistry().providerById("gwr").algorithms():
        is_model = not algorithm.name().isalpha()  # whose outputs are named by QGIS's version
        for output in () if is_model else algorithm.outputDefinitions():
            found[f"{algorithm.id()} gives {output.name()}"] = output.type()
        for parameter in algorithm.parameterDefinitions():
            key = f"{algorithm.id()} takes {parameter.name()}"
            if not (is_model and parameter.isDestination()):
                optional = bool(parameter.flags() & OPTIONAL)
                found[key] = [parameter.type(), str(parameter.defaultValue()), optional]
            for place in range(len(parameter.options())) if parameter.type() == "enum" else ():
                found[f"{key} {place}"] = True
    return found


def values_of(result):
    """Text that lists numbers is compared number by number."""
    found = {}
    for name, value in result.items():
        if name == "P_VALUES":
            found[name] = list(json.loads(value).items())
        elif name in ("TERM_BANDWIDTHS", "TERM_TIME_SCALES", "AXIS_SCALES"):
            found[name] = [float(c) if c[:1].isdigit() else c for c in (value or "").split(",")]
        elif name != "SWEEPS" and name not in (
            "OUTPUT",
            "REPORT",
            "MODEL",
            "TABLE",
            "COEFFICIENTS",
        ):
            found[name] = value
    return found


def whole(algorithm, parameters, folder):
    """The returned values, and each field's place and values."""
    result = run(algorithm, parameters)
    found = values_of(result)
    for place, field in enumerate(result.layer.fields()):
        values = result.numbers(field.name()) if field.isNumeric() else None
        found[f"field {field.name()}"] = [place, values]
    return found


def brief(algorithm, parameters, field, folder):
    result = run(algorithm, parameters)
    return {**values_of(result), field: result.numbers(field)}


def corrected_levels(correction, folder):
    parameters = {**GEORGIA, "BANDWIDTH": 40, "CORRECTION": correction, "OUTPUT": folder / "a.gpkg"}
    layer = run("gwr:regression", parameters).layer
    themes = json.loads(layer.customProperty("gwr/look"))["themes"]
    return {"level": next(theme["level"] for theme in themes if theme["field"] == "b_PctFB")}


def saved_model(folder):
    return run("gwr:regression", house_parameters(MODEL=folder / "houses.gwr"))["MODEL"]


def predicted(folder):
    return whole("gwr:predict", {**HOUSES, "MODEL": saved_model(folder)}, folder)


def surfaces(folder):
    parameters = {"MODEL": saved_model(folder), "CELL_SIZE": 1000, "OUTPUT": folder / "a.tif"}
    raster = gdal.Open(run("gwr:surfaces", parameters)["OUTPUT"])
    found = {"grid": raster.GetGeoTransform()}
    for place in range(1, raster.RasterCount + 1):
        band = raster.GetRasterBand(place)
        found[band.GetDescription()] = [place, np.frombuffer(band.ReadRaster(), np.float32)]
    return found


def p_values(test, folder):
    parameters = {"MODEL": saved_model(folder), "TEST": test, "REPLICATES": 19}
    return values_of(run("gwr:test", parameters))


def styled(folder):
    layer = run("gwr:regression", house_parameters()).layer
    return values_of(run("gwr:style", {"INPUT": layer, "FIELD": "b_age"}))


def validated(held_out, folder):
    parameters = {"MODEL": saved_model(folder), "HOLD_OUT": held_out, "FOLDS": 3}
    return whole("gwr:validate", parameters, folder)


def table_of_terms(folder):
    path = run("gwr:regression", house_parameters(TABLE=folder / "terms.csv"))["TABLE"]
    with open(path, encoding="utf-8-sig", newline="") as file:  # noqa: PTH123
        columns = list(zip(*csv.reader(file)))
    return {
        heading: [place, [float(cell) if cell[-1:].isdigit() else cell for cell in cells]]
        for place, (heading, *cells) in enumerate(columns)
    }


def downscaled(keep, folder):
    height = np.random.default_rng(0).normal(size=(48, 48))
    truth = 20 + height * np.linspace(1, 2, 48)
    parameters = {
        "INPUT": write_raster(folder / "coarse.tif", block_means(truth, 4), cell=400),
        "PREDICTORS": [write_raster(folder / "height.tif", height, cell=100)],
        "KEEP": keep,
        "OUTPUT": folder / "fine.tif",
        "COEFFICIENTS": folder / "slopes.tif",
    }
    result = run("gwr:downscale", parameters)
    bands = read_bands(result["OUTPUT"]) | read_bands(result["COEFFICIENTS"])
    return values_of(result) | {name: cells.ravel() for name, cells in bands.items()}


def choices(algorithm, parameters, name, count, field, listed=False):
    return {
        f"{algorithm} {name} {place}": partial(
            brief, algorithm, {**parameters, name: [place] if listed else place}, field
        )
        for place in range(count)
    }


TIMED = house_parameters(PREDICTORS=["income"], TIME="age", TIME_SCALE=0.1, BIAS=True)
SMALL = {"POINTS": 30}
ADVISED = {"METHOD": 2, "ERRORS": 1, "CORRECTION": 5}
CASES = {
    "interface": interface,
    "regression": partial(whole, "gwr:regression", house_parameters(**EXTRAS)),
    "regression, basic, with every option": partial(
        whole, "gwr:regression", house_parameters(METHOD=1, WEIGHTS="age", ROBUST=True, RIDGE=1e4)
    ),
    "categories": partial(
        whole, "gwr:regression", house_parameters("categories.csv", PREDICTORS=["income", "kind"])
    ),
    "multiscale": partial(whole, "gwr:multiscale", {**COLUMBUS, **EXTRAS}),
    "spacetime": partial(whole, "gwr:spacetime", TIMED),
    "poisson": partial(whole, "gwr:generalised", {**TOKYO, **EXTRAS}),
    "logistic": partial(whole, "gwr:generalised", {**EVENTS, "FAMILY": 1, "BANDWIDTH": 200}),
    "compare": partial(whole, "gwr:compare", COLUMBUS),
    "predict": predicted,
    "surfaces": surfaces,
    "style": styled,
    "summary": partial(whole, "gwr:summary", {**HOUSES, "FIELDS": ["price", "age"]}),
    "weights": partial(whole, "gwr:weights", {**HOUSES, "POINT": "505000,5605000"}),
    "simulate": partial(whole, "gwr:simulate", SMALL),
    **{f"gwr:test TEST {place}": partial(p_values, place) for place in range(8)},
    **{f"CORRECTION {place}": partial(corrected_levels, place) for place in range(6)},
    **choices("gwr:regression", house_parameters(), "METHOD", 2, "b_age"),
    **choices("gwr:regression", house_parameters(), "KERNEL", 6, "b_age"),
    **choices("gwr:regression", house_parameters(), "PRECISION", 2, "b_age"),
    **choices("gwr:regression", COLUMBUS, "BANDWIDTH_TYPE", 3, "b_INC"),
    **choices("gwr:regression", {**GEORGIA, "METHOD": 1}, "CRITERION", 5, "b_PctFB"),
    **choices("gwr:multiscale", {**COLUMBUS, "CONSTANT": ["INC"]}, "SCHEME", 3, "b_intercept"),
    **{
        f"gwr:multiscale SCHEME {place}": partial(
            brief, "gwr:multiscale", {**COLUMBUS, "SCHEME": place, "DAMPING": 0.5}, "b_INC"
        )
        for place in (3, 4)
    },
    **choices("gwr:compare", COLUMBUS, "ESTIMATORS", 8, "b_INC", listed=True),
    **choices("gwr:simulate", SMALL, "INTERCEPT", 10, "response"),
    **choices("gwr:simulate", SMALL, "SLOPES", 10, "response", listed=True),
    **choices("gwr:simulate", SMALL, "LAYOUT", 3, "response"),
    "stabilised": partial(whole, "gwr:regression", {**GEORGIA, "METHOD": 2, "CORRECTION": 5}),
    "spatial errors": partial(whole, "gwr:regression", {**GEORGIA, **ADVISED, **EXTRAS}),
    "negative binomial": partial(whole, "gwr:generalised", {**TOKYO, "FAMILY": 2}),
    "multiscale, counts": partial(whole, "gwr:multiscale", {**TOKYO, "FAMILY": 0}),
    "process": partial(whole, "gwr:gaussianprocess", COLUMBUS),
    "compare, folds": partial(whole, "gwr:compare", {**COLUMBUS, "ESTIMATORS": [0, 6], "FOLDS": 3}),
    "table": table_of_terms,
    **{f"gwr:validate HOLD_OUT {place}": partial(validated, place) for place in range(3)},
    **{f"gwr:downscale KEEP {place}": partial(downscaled, place) for place in range(2)},
}
WITHOUT_THE_WEIGHTS = ["field local_r2", "field cond_num"]
# The model of the errors followed the axes and the order of the predictors, and gave their unequal
# size to the correlated part too.
OF_THE_ERRORS = [f"field {role}_*" for role in ("se", "t", "p", "sed?", "lo", "hi", "sig")]
OF_THE_PROCESS = ["field b_*", "field d[xy]_*", "field grad_*", "field dir_*", "field fitted"]
OF_THE_PROCESS += ["field *resid*", "field leverage", "field cooks_d", "field local_r2"]
OF_THE_PROCESS += ["AICC", "CV", "ENP", "R2", "RSS", "b_INC"]
CORRECTED = {
    "ed41330": {"regression, basic, with every option": WITHOUT_THE_WEIGHTS},
    "96e5d64": {
        "spatial errors": OF_THE_ERRORS,
        "process": [*OF_THE_ERRORS, *OF_THE_PROCESS],
        "gwr:compare ESTIMATORS 7": OF_THE_PROCESS,
        "gwr:test TEST 7": ["P_VALUES"],
    },
}


@each_case("toolbox")
def test_the_release_is_kept(commit, case, released, plugin, tmp_path):
    found = CASES[case](tmp_path)
    for key, value in released.items():
        if key.endswith(" takes PREDICTORS"):  # that it is no longer required breaks nothing
            found[key][2] &= value[2]
    assert differences(found, released, corrected(CORRECTED, commit, case)) == {}


def test_choices_of_one_name_are_the_same_in_every_algorithm(plugin):
    """So that the cases above, which try each in one algorithm, speak for all."""
    lists = {}
    for algorithm in QgsApplication.processingRegistry().providerById("gwr").algorithms():
        for parameter in algorithm.parameterDefinitions():
            if parameter.type() == "enum":
                first = lists.setdefault(parameter.name(), parameter.options())
                assert all(map(same, first, parameter.options())), parameter.name()
