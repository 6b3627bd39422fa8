"""Every structure × family × weights × errors equals the dense formulas, or is refused by name."""

import math
from functools import partial
from types import SimpleNamespace

import dense
import dense_stabilised
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from scipy import special

N = 90
COORDS, X, Y = dense.simulated(N)
X = X - 0.8  # near enough to centred for Jacobi sweeps to converge
TERMS = dense.with_ones(X)
_rng = np.random.default_rng(1)
PRIOR, EXPOSURE = _rng.lognormal(0, 0.7, N), _rng.uniform(1, 9, N)
COUNTS = {"y": _rng.poisson(EXPOSURE * np.exp(Y / 4)), "family": "poisson", "exposure": EXPOSURE}
SIDE = np.sqrt(6 * COORDS.var(axis=0).sum())
OUTLIER = 17
FIXED = {"kernel": "gaussian", "adaptive": False}
DISTANCES = [2.5, 3.0, 4.0]


def single(weights, fit, degree):
    return np.array(
        [dense.operator(COORDS, TERMS, u, degree, weights, bandwidth=80) for u in COORDS]
    )


def stabilised(weights, fit):
    y, strength = fit.data.response, fit.shrinkage.strength
    return dense_stabilised.operators(COORDS, X, y, strength, weights, bandwidth=80)


def ridge(weights, fit):
    assert (fit.ridge_penalties > 0).any()
    return np.array([dense.ridge(COORDS, TERMS, u, 1.3, weights, bandwidth=80) for u in COORDS])


def centring(weights, fit):
    """Working weights have no say in the means, or in a stabiliser's size."""
    return None if isinstance(fit, engine.GeneralisedFit) else weights


def multiscale(weights, fit, **more):
    means = np.average(X, 0, centring(weights, fit))
    model = COORDS, dense.with_ones(X - means), [50, 70, math.inf], [1, 1, 0]
    operators = dense.backfitted(*model, prior=weights, **more)
    operators[:, :, 0] -= np.einsum("k,imkj->imj", means, operators[:, :, 1:])
    return operators


def mixed(weights, fit):
    return dense.mixed(COORDS, TERMS, [2], prior=weights, bandwidth=60)


def on_gradients(weights, fit, terms):
    """The penalty of a part, which is known by the mean of its first term's squares."""
    strengths = dict(
        zip(np.mean(terms**2, axis=0).round(9), fit.estimate.smoother.model.spec.strengths)
    )

    def penalty(own, target, window):
        strength = strengths[np.mean(own[:, 0] ** 2).round(9)]
        reach = min(np.sort(np.linalg.norm(COORDS - target, axis=1))[window["bandwidth"] - 1], SIDE)
        means = np.average(own, axis=0, weights=weights) * (own.shape[1] > 1)
        block = 10 * strength * np.diag(np.average((own - means) ** 2, axis=0, weights=weights))
        block += min(10 * strength, 0.5) * np.outer(means, means)
        return np.kron(np.diag([0, reach**2, reach**2]), block)

    return penalty


def stabilised_multiscale(weights, fit):
    prior = centring(weights, fit)
    penalty = on_gradients(prior, fit, dense.with_ones(X - np.average(X, 0, prior)))
    return multiscale(weights, fit, penalty=penalty)


def stabilised_mixed(weights, fit):
    penalty = on_gradients(centring(weights, fit), fit, TERMS)
    return dense.mixed(COORDS, TERMS, [2], prior=weights, bandwidth=60, penalty=penalty)


def jacobi(weights, fit):
    return dense.multiscale(COORDS, X, DISTANCES, [0] * 3, centre=False, **FIXED)


def two_stage(weights, fit):
    first = dense.fit(COORDS, X, Y, degree=0, bandwidth=fit.bandwidths[2], **FIXED).operators[:, 2:]
    second = dense.backfitted(COORDS, TERMS[:, :2], DISTANCES[:2], [0, 0], **FIXED)[:, 0]
    return np.hstack([second @ (np.eye(N) - X[:, [1]] * first[:, 0]), first])


def one_bandwidth(**keywords):
    return partial(engine.fit, bandwidth=80, **keywords)


def per_term(scheme, **keywords):
    return partial(engine.fit_multiscale, scheme=scheme, **keywords)


# How to fit it, and each place's dense operator.
STRUCTURES = {
    "basic": (one_bandwidth(degree=0), partial(single, degree=0)),
    "local linear": (one_bandwidth(), partial(single, degree=1)),
    "stabilised": (one_bandwidth(stabilised=True), stabilised),
    "ridge": (one_bandwidth(degree=0, ridge=1.3), ridge),
    "multiscale": (per_term("multiscale", bandwidths=[50, 70, None], constant=[2]), multiscale),
    "mixed": (per_term("mixed", bandwidth=60, constant=[2]), mixed),
    "stabilised multiscale": (
        per_term("multiscale", bandwidths=[50, 70, None], constant=[2], stabilised=True),
        stabilised_multiscale,
    ),
    "stabilised mixed": (
        per_term("mixed", bandwidth=60, constant=[2], stabilised=True),
        stabilised_mixed,
    ),
    "conditional": (per_term("conditional", bandwidths=DISTANCES), jacobi),
    "double": (per_term("double", bandwidths=DISTANCES, first_group=[2]), jacobi),
    "two-stage": (
        per_term("two-stage", bandwidths=[*DISTANCES[:2], None], first_group=[2]),
        two_stage,
    ),
}
PUBLISHED = {"conditional", "double", "two-stage"}
FAMILIES = {
    "gaussian": {"y": Y + 12 * (np.arange(N) == OUTLIER)},
    "poisson": COUNTS,
    "quasi-poisson": {**COUNTS, "quasi": True},
    "logistic": {"y": _rng.random(N) < special.expit(Y / 3 - 0.3), "family": "logistic"},
    "negative-binomial": {
        **COUNTS,
        "y": _rng.poisson(EXPOSURE * np.exp(Y / 4) * _rng.gamma(3, 1 / 3, N)),
        "family": "negative-binomial",
    },
}
WEIGHTS = {
    "unweighted": {},
    "weights": {"weights": PRIOR},
    "robust": {"robust": True},
    "weights and robust": {"weights": PRIOR, "robust": True},
}
ERRORS = {"independent": {}, "heteroscedastic": {"heteroscedastic": True}}
ERRORS["spatial"] = {"errors": "spatial"}


def refusal(structure, family, weights, errors):
    """A pattern with both of the options that clash, or None."""
    weighting = [] if weights == "unweighted" else weights.split(" and ")
    if family != "gaussian":
        words = *weighting, errors, structure.removeprefix("stabilised ")
        clashes = [word for word in words if word not in ALWAYS_WORK]
        if clashes:
            return f"(?i)(?=.*({'|'.join(clashes)}))(?=.*{FAMILIES[family]['family'][:7]})"
    if structure in PUBLISHED and weighting:
        return f"(?i){weighting[0]}.* cannot be used with the {structure} scheme"
    return None


ALWAYS_WORK = {
    "independent",
    "spatial",
    "basic",
    "local linear",
    "stabilised",
    "multiscale",
    "mixed",
}


def check_spatial_errors(fit, known):
    """The dense operators, applied to the same draws of the noise, give the standard errors."""
    simulator = fit.inference.errors.simulator
    responses = simulator.responses() * simulator.unit
    applied = (known.operators @ responses).reshape(N, -1, 3, responses.shape[1])[:, 0]
    variances, surfaces = (
        np.mean(applied[:, 1:, :199] ** 2, axis=2),
        simulator.surfaces(np.arange(N), 1),
    )
    for index, (kind, term, _, _) in enumerate(simulator.groups):
        leak = applied[..., 199 + 8 * index :][..., :8].copy()
        if kind == "surface" and term:
            truth = surfaces[:, 0, term]
            pattern = truth - truth.mean(axis=0)
            shown = np.mean((leak[:, term] - truth.mean(axis=0)) * pattern) / np.mean(pattern**2)
            truth = truth - pattern * (1 - np.clip(4 * shown, 0, 1))
            variances[:, term - 1] += np.mean((leak[:, term] - truth) ** 2)
        leak[:, term] = 0
        variances += np.mean(leak[:, 1:] ** 2, axis=2)
    # The engine adds each leak to the errors with random signs, so cross terms only nearly cancel.
    ratios = fit.standard_errors[:, 1:] / np.sqrt(variances)
    assert ratios == pytest.approx(1, rel=0.2) and ratios.mean() == pytest.approx(1, abs=0.07)
    known.standard_errors = fit.standard_errors
    known.gradient_standard_errors = fit.gradient_standard_errors


def scored_fit(model, operators, y, family, exposure=1, quasi=False):
    """One dense step of local scoring from the model's own means, which must not move them."""
    alpha, means = model.overdispersion or 0, model.fitted
    weights = dense.working_weights(family, means, alpha)
    slopes, logistic = weights * (1 + alpha * means), family == "logistic"
    linear = special.logit(means) if logistic else np.log(means / exposure)
    each = operators(weights / weights.mean(), model)
    known = dense.results(each, TERMS, linear + (y - means) / slopes, weights)
    factor = 1.0 if quasi else known.sigma2
    known.standard_errors /= np.sqrt(factor)
    known.gradient_standard_errors /= np.sqrt(factor)
    known.fitted = special.expit(known.fitted) if logistic else exposure * np.exp(known.fitted)
    known.rss, known.sigma2 = np.sum((y - known.fitted) ** 2), known.sigma2 / factor
    return known


def check_working_errors(fit, known, tolerance):
    """Correlated errors are never taken to say more than independent ones.

    Nor do they say much less than those, or than the estimates' true errors, which have the bias.
    """
    assert (fit.standard_errors / known.standard_errors).min() >= 1 - 1e-6
    slope = np.cos(COORDS[:, 1] / 3)
    truth = np.column_stack([np.sin(COORDS[:, 0] / 2) + 0.8 * (slope + 1), slope, np.ones(N)])
    truth = truth / 3 - [0.3, 0, 0] if fit.method.family == "logistic" else truth / 4
    true_errors = np.sqrt(np.mean((fit.coefficients - truth) ** 2, axis=0))
    assert np.median(fit.standard_errors / np.maximum(known.standard_errors, true_errors)) < 2
    close(np.sqrt(fit.estimate.variances[:, 0]), known.standard_errors, tolerance)
    known.standard_errors = fit.standard_errors
    known.gradient_standard_errors = fit.gradient_standard_errors


def likelihood_fit(model, y, family, exposure=1, quasi=False):
    alpha = model.overdispersion or 0

    def at(u):
        if model.shrinkage:
            strength, window = model.shrinkage.strength, {"bandwidth": 80}
            return dense_stabilised.glm(COORDS, X, u, strength, window, family, y, exposure, alpha)
        design = dense.local_design(COORDS, TERMS, u, model.settings.degree)
        return dense.glm(design, dense.weights(COORDS, u, 80), family, y, exposure, alpha)

    fits = [at(u) for u in COORDS]
    fitted = np.array([fit.means[i] for i, fit in enumerate(fits)])
    hat = np.array([TERMS[i] @ fit.operator[:3] for i, fit in enumerate(fits)])
    variances = np.array([fit.variances[i] for i, fit in enumerate(fits)])
    sts = variances @ [TERMS[i] @ f.covariance[:3, :3] @ TERMS[i] for i, f in enumerate(fits)]
    df = N - 2 * np.trace(hat) + sts
    sigma2 = np.sum((y - fitted) ** 2 / variances) / df if quasi else 1.0
    values = np.array([fit.theta for fit in fits]).reshape(N, -1, 3)
    errors = np.sqrt([sigma2 * np.diag(fit.covariance) for fit in fits]).reshape(N, -1, 3)
    return SimpleNamespace(
        **dense.by_monomial(values, errors),
        fitted=fitted,
        leverage=np.diag(hat),
        rss=np.sum((y - fitted) ** 2),
        enp=np.trace(hat),
        sigma2=sigma2,
    )


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_combination(structure, family, weights, errors, tmp_path):
    (estimate, operators), data = STRUCTURES[structure], FAMILIES[family]
    keywords = {**data, **WEIGHTS[weights], **ERRORS[errors]}
    if pattern := refusal(structure, family, weights, errors):
        with pytest.raises(engine.InputError, match=pattern):
            estimate(COORDS, X, **keywords)
        return
    fit, prior = estimate(COORDS, X, **keywords), np.ones(N)
    if "weights" in keywords:
        prior = PRIOR / PRIOR.mean()
    if "robust" in keywords:
        assert fit.robust_weights[OUTLIER] == 0 < np.median(fit.robust_weights)
        prior = prior * fit.robust_weights
    tolerance = 1e-3 if structure in PUBLISHED else 1e-7  # those stop early, by their paper's rule
    if family == "gaussian":
        sandwich = errors == "heteroscedastic"
        known = dense.results(operators(prior, fit), TERMS, data["y"], prior, sandwich)
        if errors == "spatial":
            check_spatial_errors(fit, known)
        close(fit.aicc, known.aicc, tolerance)
    else:
        known = (
            scored_fit(fit, operators, **data)
            if isinstance(fit, engine.MultiscaleFit)
            else likelihood_fit(fit, **data)
        )
        if errors == "spatial":
            check_working_errors(fit, known, tolerance)
    dense.assert_same(fit, known, tolerance)

    window = {"bandwidth": fit.bandwidth, **(FIXED if structure in PUBLISHED else {})}
    local = dense.diagnostics(COORDS, TERMS, data["y"], known.fitted, prior, **window)
    close(fit.local_r2, local.r2, tolerance)
    close(fit.condition_numbers, local.condition_numbers)
    close(fit.variance_inflation(), local.vif)

    engine.save(fit, tmp_path / "m.gwr")
    again = engine.load(tmp_path / "m.gwr").predict(COORDS, X, exposure=data.get("exposure"))
    close(again.predicted, known.fitted, tolerance)
    close(again.standard_errors, known.standard_errors, tolerance)


@pytest.mark.parametrize(
    ("estimate", "keywords", "message"),
    [
        (engine.fit, {"exposure": EXPOSURE}, "An exposure cannot be used with a Gaussian model"),
        (engine.fit, {"quasi": True}, "Quasi-Poisson cannot be used with a Gaussian model"),
        (engine.fit, {**COUNTS, "bandwidth": "plug-in"}, "plug-in .* with a Poisson model"),
        (
            partial(engine.compare, estimators=["Gaussian process"]),
            {"ridge": 9},
            "ridge .* process",
        ),
        (engine.fit, {"stabilised": True, "degree": 0}, "stabilised method .* the basic method"),
        (engine.fit_multiscale, {"by_site": True, "scheme": "double"}, "sites .* double scheme"),
        (engine.fit, {"bandwidth": "plug-in", "scales": [1, None]}, "plug-in .* searched scales"),
        (engine.fit_multiscale, {"bandwidth": "plug-in"}, "plug-in .* with a multiscale model"),
        (per_term("double"), {"scales": [1, None]}, "Searched scales .* the double scheme"),
        (per_term("double"), {"rounds": 2}, "limit on rounds .* the double scheme"),
        (engine.fit, {**FAMILIES["negative-binomial"], "quasi": True}, "Quasi.* negative binomial"),
    ],
)
def test_the_other_refusals(estimate, keywords, message):
    with pytest.raises(engine.InputError, match=message):
        estimate(COORDS, X, **{"y": Y, **keywords})
