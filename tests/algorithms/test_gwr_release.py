"""A script or graphical model made with a released toolbox finds all that it relied on."""

import json
from functools import partial

import numpy as np
from known import DATA
from osgeo import gdal
from pins import differences, each_case, same
from qgis.core import QgsApplication, QgsProcessingParameterDefinition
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
        elif name in ("TERM_BANDWIDTHS", "AXIS_SCALES"):
            found[name] = [float(c) if c[:1].isdigit() else c for c in value.split(",")]
        elif name != "SWEEPS" and name not in ("OUTPUT", "REPORT", "MODEL"):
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


def choices(algorithm, parameters, name, count, field, listed=False):
    return {
        f"{algorithm} {name} {place}": partial(
            brief, algorithm, {**parameters, name: [place] if listed else place}, field
        )
        for place in range(count)
    }


TIMED = house_parameters(PREDICTORS=["income"], TIME="age", TIME_SCALE=0.1, BIAS=True)
SMALL = {"POINTS": 30}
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
    **{f"gwr:test TEST {place}": partial(p_values, place) for place in range(7)},
    **{f"CORRECTION {place}": partial(corrected_levels, place) for place in range(5)},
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
    **choices("gwr:compare", COLUMBUS, "ESTIMATORS", 6, "b_INC", listed=True),
    **choices("gwr:simulate", SMALL, "INTERCEPT", 10, "response"),
    **choices("gwr:simulate", SMALL, "SLOPES", 10, "response", listed=True),
    **choices("gwr:simulate", SMALL, "LAYOUT", 3, "response"),
}
WITHOUT_THE_WEIGHTS = ["field local_r2", "field cond_num"]
CORRECTED = {"regression, basic, with every option": WITHOUT_THE_WEIGHTS}


@each_case("toolbox")
def test_the_release_is_kept(case, released, plugin, tmp_path):
    found = CASES[case](tmp_path)
    for key, value in released.items():
        if key.endswith(" takes PREDICTORS"):  # that it is no longer required breaks nothing
            found[key][2] &= value[2]
    assert differences(found, released, CORRECTED.get(case, ())) == {}


def test_choices_of_one_name_are_the_same_in_every_algorithm(plugin):
    """So that the cases above, which try each in one algorithm, speak for all."""
    lists = {}
    for algorithm in QgsApplication.processingRegistry().providerById("gwr").algorithms():
        for parameter in algorithm.parameterDefinitions():
            if parameter.type() == "enum":
                first = lists.setdefault(parameter.name(), parameter.options())
                assert all(map(same, first, parameter.options())), parameter.name()
