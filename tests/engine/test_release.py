"""A script written for a released engine gets the same names, and the same numbers."""

import inspect
import math
from functools import partial

import numpy as np
from gwr_toolbox import engine
from known import table
from pins import corrected, differences, each_case

ESTIMATES = [
    "names",
    "coefficients",
    "standard_errors",
    "t_values",
    "p_values",
    "gradients",
    "gradient_standard_errors",
]
SCORES = [
    "n",
    "rss",
    "enp",
    "trace_sts",
    "residual_df",
    "sigma2",
    "r2",
    "adjusted_r2",
    "aicc",
    "cv",
    "gcv",
    "aic",
    "bic",
]
FIT = [
    "fitted",
    "residuals",
    "standardised_residuals",
    "leverage",
    "cooks_distance",
    "local_r2",
    "condition_numbers",
    "bandwidth",
    "scales",
    "approximation",
    "robust_weights",
    "ridge_penalties",
]
GENERALISED = [
    "deviance",
    "deviance_explained",
    "deviance_residuals",
    "dispersion",
    "ratios",
    "unbounded",
]
MULTISCALE = [
    "bandwidths",
    "bandwidth_intervals",
    "forms",
    "term_enp",
    "converged",
    "first_group",
    "correlations",
]
CHECKS = ["morans_i", "morans_p", "skewness", "excess_kurtosis", "normality_p", "outliers"]
PREDICTION = ["extrapolated", "predicted", "predicted_standard_errors", "prediction_variance"]
VARIATION = [
    "statistics",
    "p_values",
    "curve_p_values",
    "coefficients",
    "standard_errors",
    "curves",
]
HELD_OUT = ["predicted", "errors", "lower", "upper", "rmse", "mae", "deviance", "coverage", "auc"]
SUMMARY = [
    "means",
    "standard_deviations",
    "skewness",
    "medians",
    "interquartile_ranges",
    "autocorrelations",
    "correlations",
]


def arrays(file, response, predictors, axes=("x", "y")):
    rows = table(file)
    coords, x = (np.column_stack([rows[name] for name in names]) for names in (axes, predictors))
    return coords, x, rows[response]


GEORGIA = arrays("georgia.csv", "PctBach", ["PctRural", "PctFB"])
ON_THE_GLOBE = arrays("georgia.csv", "PctBach", ["PctRural", "PctFB"], ("lon", "lat"))
WITH_A_THIRD_AXIS = arrays("georgia.csv", "PctBach", ["PctFB"], ("x", "y", "PctPov"))
COLUMBUS = arrays("columbus.csv", "CRIME", ["INC", "HOVAL"])
TOKYO = arrays("tokyo.csv", "db2564", ["OWNH", "UNEMP"])
EVENTS = arrays("simulated.csv", "event", ["v1", "v2"])
EXPOSURE, WEIGHTS = table("tokyo.csv")["eb2564"], table("georgia.csv")["PctPov"]
PANEL = arrays("traps/panel.csv", "y", ["x"], ("east", "north"))
PANEL_IN_TIME = arrays("traps/panel.csv", "y", ["x"], ("east", "north", "year"))


def large():
    """Enough rows for probes, and for a search that interpolates."""
    rng = np.random.default_rng(0)
    coords, x = rng.random((1700, 2)), rng.normal(size=(1700, 1))
    return coords, x, np.sin(4 * coords[:, 0]) * x[:, 0] + rng.normal(0, 0.5, 1700)


def read(holder, names, prefix=""):
    return {prefix + name: getattr(holder, name) for name in names}


def fitted(function, data, **keywords):
    fit = function(*data, **keywords)
    found = {"type": type(fit).__name__, **read(fit, ESTIMATES + SCORES + FIT)}
    found |= read(fit.ols, [*SCORES, "coefficients", "standard_errors"], "ols.")
    found |= read(fit.residual_checks(), CHECKS, "checks.")
    found |= {"intervals": fit.intervals(0.9), "vif": fit.variance_inflation()}
    found["warnings"] = all(
        str(note) and isinstance(note.rows, tuple)
        for note in (*fit.warnings, *fit.diagnostics().warnings)
    )
    for correction in ("da-silva", "bh", "by", "bonferroni", "none"):
        found |= read(fit.significance(0.1, correction), ["levels", "significant"], correction)
    found["search"] = fit.search and [
        fit.search.on_bound,
        fit.search.bandwidths[fit.search.scores.argmin()],
        fit.search.scores.min(),
    ]
    found |= read(fit, ["errors", "remote", "nearly_separated", "term_enp"])
    found |= read(fit.significance(0.1, "map"), ["levels", "significant"], "map.")
    if fit.shrinkage:
        found |= read(fit.shrinkage, ["strength", "departures", "gradients"], "shrinkage.")
    if fit.errors == "spatial":
        found |= read(engine.variation_test(fit), VARIATION, "variation.")
    if "family" in keywords:
        found |= read(fit, [*GENERALISED, "overdispersion"])
    if function is engine.fit_gaussian_process:
        found |= read(fit, ["curves", "knots"])
    else:
        found["bias"] = fit.bias()
    if function is engine.fit_multiscale:
        found |= read(fit, [*MULTISCALE, "term_scales"])
        found["sweeps"] = fit.sweeps == len(fit.changes)
        found["probe_error"] = fit.probe_error and [fit.probe_error.typical, fit.probe_error.high]
    new = fit.predict((data[0][:20] + data[0][20:40]) / 2, data[1][:20])
    found |= read(new, ESTIMATES + PREDICTION, "new.")
    return found | {"new.intervals": new.intervals(0.9), "new.warnings": len(new.warnings)}


def outcome(test, function, data, fit_keywords, *arguments, **keywords):
    found = test(function(*data, **fit_keywords), *arguments, **keywords)
    values = read(found, ["names", "statistics", "p_values"])
    if test is engine.leung_test:
        values["df"] = found.df
        for name in ("f1", "f2"):
            values |= read(getattr(found, name), ["statistic", "df", "p_value"], name)
    return values


def compared():
    found = engine.compare(*COLUMBUS)
    scores = {name: fit.aicc for name, fit in found.fits.items()}
    return {"recommended": found.recommended, "failures": list(found.failures), **scores}


def compared_by_folds():
    estimators = ["OLS", "basic", "stabilised local linear"]
    found = engine.compare(*COLUMBUS, estimators=estimators, folds=3)
    return {"recommended": found.recommended, **found.held_out_errors}


def validated(data, scheme, **keywords):
    found = engine.validate(engine.fit(*data, **keywords), 3, scheme, seed=1)
    return read(found, [*HELD_OUT, "folds"]) | read(found.ols, HELD_OUT, "ols.")


def selected():
    found = engine.forward_selection(*COLUMBUS, degree=0)
    return {"sets": [[one.predictors, one.aicc, one.bandwidth] for one in found]}


def signatures():
    """Positional arguments by their place, and the others by name."""
    found = {}
    for name in engine.__all__:
        found[name] = inspect.isclass(getattr(engine, name))
        if not found[name]:
            arguments = inspect.signature(getattr(engine, name)).parameters.values()
            for place, argument in enumerate(arguments):
                key = argument.name if argument.kind >= argument.KEYWORD_ONLY else place
                found[f"{name}({key})"] = [argument.name, repr(argument.default)]
    return found


single, multiscale = partial(fitted, engine.fit), partial(fitted, engine.fit_multiscale)
bootstrap = partial(outcome, engine.bootstrap_test, replicates=49, seed=1)
shuffled = partial(outcome, engine.monte_carlo_test, replicates=19, seed=1)
process = partial(fitted, engine.fit_gaussian_process)
HELD = {"bandwidth": 90}
COUNTS = {"family": "poisson", "exposure": EXPOSURE}
OVERDISPERSED = {**COUNTS, "family": "negative-binomial"}
CASES = {
    "signatures": signatures,
    "local linear": partial(single, GEORGIA),
    "basic, fixed Gaussian, CV": partial(
        single, GEORGIA, degree=0, kernel="gaussian", adaptive=False, criterion="cv"
    ),
    "global": partial(single, GEORGIA, bandwidth=math.inf),
    "great circle, BIC": partial(single, ON_THE_GLOBE, great_circle=True, criterion="bic"),
    "bounded, GCV": partial(single, GEORGIA, bounds=(40, 70), criterion="gcv", kernel="tricube"),
    "plug-in": partial(single, GEORGIA, bandwidth="plug-in"),
    "searched scale": partial(single, WITH_A_THIRD_AXIS, scales=[1, 1, None], degree=0),
    "past only, product": partial(
        single, WITH_A_THIRD_AXIS, scales=[1, 1, 1e4], past_only=True, product=True, **HELD
    ),
    "heteroscedastic": partial(single, GEORGIA, heteroscedastic=True, **HELD),
    "weighted": partial(single, GEORGIA, weights=WEIGHTS),
    "robust": partial(single, GEORGIA, robust=True, degree=0),
    "ridge": partial(single, GEORGIA, ridge=5, **HELD),
    "large": partial(single, large()),
    "poisson": partial(single, TOKYO, family="poisson", exposure=EXPOSURE, degree=0),
    "quasi-poisson": partial(
        single, TOKYO, family="poisson", exposure=EXPOSURE, quasi=True, bandwidth=150
    ),
    "logistic": partial(single, EVENTS, family="logistic", bandwidth=250),
    "multiscale": partial(multiscale, GEORGIA),
    "multiscale, standardised": partial(multiscale, COLUMBUS, degree=0, standardise=True),
    "multiscale, heteroscedastic": partial(
        multiscale, GEORGIA, bandwidths=[60, 120, math.inf], heteroscedastic=True
    ),
    "multiscale, probes": partial(multiscale, GEORGIA, bandwidths=[60, 120, 90], probes=64),
    "mixed": partial(multiscale, GEORGIA, scheme="mixed", constant=["x1"], degree=0),
    "conditional": partial(multiscale, COLUMBUS, scheme="conditional", bandwidths=[4, 9, 20]),
    "two-stage": partial(multiscale, COLUMBUS, scheme="two-stage", damping=0.5),
    "double": partial(multiscale, COLUMBUS, scheme="double", bandwidths=[4, 9, 20], damping=0.5),
    **{
        f"bootstrap, {null}": partial(bootstrap, engine.fit, GEORGIA, HELD, null)
        for null in ("constant", "plane", "no-x", "no-y")
    },
    "bootstrap, wild": partial(bootstrap, engine.fit, GEORGIA, {**HELD, "heteroscedastic": True}),
    "bootstrap, multiscale": partial(bootstrap, engine.fit_multiscale, GEORGIA, HELD),
    "bootstrap, mixed": partial(
        bootstrap, engine.fit_multiscale, GEORGIA, {**HELD, "scheme": "mixed", "constant": [1]}
    ),
    "leung": partial(outcome, engine.leung_test, engine.fit, GEORGIA, HELD),
    "shuffled spread": partial(shuffled, engine.fit, GEORGIA, {**HELD, "weights": WEIGHTS}),
    "shuffled counts": partial(
        shuffled, engine.fit, TOKYO, {**HELD, "family": "poisson", "exposure": EXPOSURE}
    ),
    "shuffled bandwidth": partial(shuffled, engine.fit, COLUMBUS, {"degree": 0}, "bandwidth"),
    "compare": compared,
    "forward selection": selected,
    "summary": lambda: read(engine.summarise(*GEORGIA[:2]), SUMMARY),
    "stabilised": partial(single, GEORGIA, stabilised=True),
    "stabilised, by site": partial(single, PANEL, stabilised=True),
    "stabilised, logistic": partial(single, EVENTS, family="logistic", stabilised=True, **HELD),
    "negative binomial": partial(single, TOKYO, degree=0, **OVERDISPERSED),
    "multiscale, stabilised": partial(multiscale, COLUMBUS, stabilised=True),
    "multiscale, robust": partial(multiscale, GEORGIA, weights=WEIGHTS, robust=True, **HELD),
    "multiscale, counts": partial(multiscale, TOKYO, degree=0, **COUNTS),
    "multiscale, scales": partial(multiscale, PANEL_IN_TIME, degree=0, scales=[1, 1, None]),
    "spatial errors": partial(single, GEORGIA, stabilised=True, errors="spatial"),
    "spatial errors, counts": partial(single, TOKYO, errors="spatial", **COUNTS, **HELD),
    "spatial errors, multiscale": partial(multiscale, COLUMBUS, degree=0, errors="spatial"),
    "spatial errors, in time": partial(
        single, PANEL_IN_TIME, scales=[1, 1, 500], errors="spatial", **HELD
    ),
    "process": partial(process, GEORGIA),
    "process, weighted": partial(process, GEORGIA, weights=WEIGHTS, curves=False, seed=3),
    "compare, folds": compared_by_folds,
    "validate": partial(validated, COLUMBUS, "random", degree=0),
    "validate, sites": partial(validated, PANEL, "sites", **HELD),
    "validate, blocks": partial(validated, EVENTS, "blocks", family="logistic", bandwidth=150),
}
WITHOUT_THE_WEIGHTS = ["local_r2", "condition_numbers", "vif"]
DF_IN_THE_RESPONSES_UNIT = ["intervals"]
WITHOUT_THE_DISPERSION = [f"{of}{name}" for of in ("", "ols.") for name in ("aic", "aicc", "bic")]
NOT_STANDARDISED = ["ols.coefficients", "ols.standard_errors"]
WITHOUT_THE_FITS_OWN_NULL = ["checks.morans_p"]
# The model of the errors followed the axes and the order of the predictors, and gave their unequal
# size to the correlated part too. Predictions went without it.
OF_THE_ERRORS = ["*standard_errors", "*[tp]_values", "*intervals", "*levels", "*significant"]
OF_THE_ERRORS += ["variation.*", "new.prediction_variance"]
OF_THE_PROCESS = ["coefficients", "gradients", "fitted", "*residuals", "leverage", "cooks_distance"]
OF_THE_PROCESS += ["rss", "*enp", "trace_sts", "residual_df", "sigma2", "r2", "*_r2", "checks.*"]
OF_THE_PROCESS += ["cv", "gcv", "aic", "aicc", "bic", "new.coefficients", "new.gradients"]
OF_THE_PROCESS += ["new.predicted"]
LAXER_THAN_NONE = ["map.levels"]
NEAR_ZERO = ["checks.excess_kurtosis"]  # so that the search for α shows in its seventh digit
CORRECTED = {
    "ed41330": {
        "*": WITHOUT_THE_FITS_OWN_NULL,
        "weighted": WITHOUT_THE_WEIGHTS,
        "robust": WITHOUT_THE_WEIGHTS,
        "*heteroscedastic": DF_IN_THE_RESPONSES_UNIT,
        "quasi-poisson": WITHOUT_THE_DISPERSION,
        "multiscale, standardised": NOT_STANDARDISED,
    },
    "96e5d64": {
        "negative binomial": NEAR_ZERO,
        "spatial errors*": OF_THE_ERRORS,
        "process*": [*OF_THE_ERRORS, *OF_THE_PROCESS],
        **dict.fromkeys(
            ["multiscale", "conditional", "double", "stabilised, by site", "multiscale, scales"],
            LAXER_THAN_NONE,
        ),
    },
}


@each_case("engine")
def test_the_release_is_kept(commit, case, released):
    assert differences(CASES[case](), released, corrected(CORRECTED, commit, case)) == {}
