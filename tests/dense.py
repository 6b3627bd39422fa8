"""The textbook formulas, one location at a time, sharing nothing with the engine."""

from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize, special

RADIUS = 6_371_000
KERNELS = {
    "gaussian": lambda t: np.exp(-(t**2) / 2),
    "exponential": lambda t: np.exp(-t),
    "bisquare": lambda t: np.where(t < 1, (1 - t**2) ** 2, 0),
    "tricube": lambda t: np.where(t < 1, (1 - t**3) ** 3, 0),
    "boxcar": lambda t: 1.0 * (t <= 1),
    "square": lambda t: 1.0 * (t <= 1),
}


def close(actual, expected, tolerance=1e-8, gaps=False):
    """Errors are measured against the largest expected value of each column.

    NaN is an error, unless there may be `gaps`; those must then be in the same places.
    """
    expected = np.asarray(expected, dtype=float)
    assert np.isfinite(expected).any()
    rows = tuple(range(expected.ndim - 1)) if expected.ndim > 1 else None
    sizes = np.abs(np.nan_to_num(expected)).max(axis=rows)
    sizes = np.where(sizes > 0, sizes, np.max(sizes) or 1)  # a column of zeros has no size
    assert_allclose(actual / sizes, expected / sizes, rtol=0, atol=tolerance, equal_nan=gaps)


def geometry(coords, target, great_circle=False):
    """Offsets for the design, and offsets whose length is the distance."""
    offsets = coords - target
    if not great_circle:
        return offsets, offsets
    (lon, lat), (lon0, lat0) = np.radians(coords[:, :2].T), np.radians(target[:2])
    east = np.cos(lat) * np.sin(lon - lon0)
    north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon - lon0)
    half = (
        np.sin((lat - lat0) / 2) ** 2 + np.cos(lat) * np.cos(lat0) * np.sin((lon - lon0) / 2) ** 2
    )
    arc, bearing = 2 * RADIUS * np.arcsin(np.sqrt(half)), np.arctan2(east, north)
    return (
        np.column_stack([RADIUS * east, RADIUS * north, offsets[:, 2:]]),
        np.column_stack([arc * np.sin(bearing), arc * np.cos(bearing), offsets[:, 2:]]),
    )


def weights(
    coords,
    target,
    bandwidth,
    kernel="bisquare",
    adaptive=True,
    great_circle=False,
    scales=1,
    product=False,
):
    steps = np.abs(geometry(coords, target, great_circle)[1] * scales)
    distances = np.linalg.norm(steps, axis=1)
    radius = np.sort(distances)[bandwidth - 1] if adaptive and bandwidth < np.inf else bandwidth
    if product or kernel == "square":
        return KERNELS[kernel](steps / radius).prod(axis=1)
    return KERNELS[kernel](distances / radius)


def local_design(coords, terms, target, degree, great_circle=False):
    offsets = geometry(coords, target, great_circle)[0].T
    factors = [np.ones(len(terms)), *offsets][: 1 + degree * len(offsets)]
    if degree == 2:
        factors += [a * b for i, a in enumerate(offsets) for b in offsets[i:]]
    return np.hstack([terms * factor[:, None] for factor in factors])


def operator(coords, terms, target, degree=1, prior=1, penalty=None, **window):
    """C = (DᵀWD)⁻¹DᵀW, by a pseudo-inverse of the column-scaled design."""
    root = np.sqrt(weights(coords, target, **window) * prior)
    design = local_design(coords, terms, target, degree, window.get("great_circle")) * root[:, None]
    if penalty is not None and degree:
        return np.linalg.solve(design.T @ design + penalty(terms, target, window), design.T * root)
    sizes = np.linalg.norm(design, axis=0)
    sizes[sizes == 0] = 1
    return np.linalg.pinv(design / sizes, rcond=1e-11) / sizes[:, None] * root


def with_ones(predictors):
    return np.column_stack([np.ones(len(predictors)), predictors])


def ridge(coords, terms, target, threshold, prior=1, **window):
    """Basic GWR's operator, with the penalty that brings the condition number to the threshold."""
    kernel = weights(coords, target, **window)
    scaled = terms * (kernel * np.sqrt(prior))[:, None]
    values = np.linalg.svd(scaled / np.linalg.norm(scaled, axis=0), compute_uv=False) ** 2
    size = max((values[0] - threshold**2 * values[-1]) / (threshold**2 - 1), 0)
    weighted = terms.T * kernel * prior
    normal = weighted @ terms
    return np.linalg.solve(normal + size * np.diag([0, *np.diag(normal)[1:]]), weighted)


def working_weights(family, means, alpha=0):
    return means * (1 - means) if family == "logistic" else means / (1 + alpha * means)


def glm(design, kernel, family, y, exposure=1, alpha=0):
    """By a general root finder on the score, with the sandwich covariance."""

    def mean(theta):
        eta = design @ theta
        return special.expit(eta) if family == "logistic" else exposure * np.exp(eta)

    def score(theta):
        return design.T @ (kernel * (y - mean(theta)) / (1 + alpha * mean(theta)))

    theta = optimize.root(score, np.zeros(design.shape[1]), tol=1e-13).x
    means = mean(theta)
    variances = working_weights(family, means, alpha)
    weighted = design.T * kernel * variances
    operator = np.linalg.solve(weighted @ design, weighted)
    covariance = operator / variances @ operator.T
    return SimpleNamespace(
        theta=theta,
        errors=np.sqrt(np.diag(covariance)),
        covariance=covariance,
        operator=operator,
        means=means,
        variances=variances,
    )


def by_monomial(values, errors):
    return {
        "coefficients": values[:, 0],
        "standard_errors": errors[:, 0],
        "gradients": values[:, 1:].swapaxes(1, 2),
        "gradient_standard_errors": errors[:, 1:].swapaxes(1, 2),
    }


def results(operators, terms, y, prior=None, heteroscedastic=False):
    """Everything that follows from each location's (parameters, n) operator."""
    n, p = terms.shape
    operators, prior = operators.reshape(n, -1, n), np.ones(n) if prior is None else prior
    rows, inverse = np.count_nonzero(prior), np.divide(1, prior, np.zeros(n), where=prior > 0)
    hat = np.einsum("ip,ipj->ij", terms, operators[:, :p])
    residuals = y - hat @ y
    rss, enp, sts = prior @ residuals**2, np.trace(hat), prior @ hat**2 @ inverse
    df = rows - 2 * enp + sts
    variances = residuals**2 / (1 - np.diag(hat)) if heteroscedastic else rss / df * inverse
    values, errors = operators @ y, np.sqrt(operators**2 @ variances)
    return SimpleNamespace(
        **by_monomial(values.reshape(n, -1, p), errors.reshape(n, -1, p)),
        operators=operators,
        hat=hat,
        fitted=hat @ y,
        residuals=residuals,
        leverage=np.diag(hat),
        rss=rss,
        enp=enp,
        trace_sts=sts,
        residual_df=df,
        sigma2=rss / df,
        aicc=rows * np.log(2 * np.pi * rss / rows) + rows * (rows + enp) / (rows - 2 - enp),
    )


def diagnostics(coords, terms, y, fitted, prior, **window):
    r2, conditions, vif = [], [], []
    for target in coords:
        kernel = weights(coords, target, **window)
        both = kernel * prior
        r2.append(1 - both @ (y - fitted) ** 2 / (both @ (y - np.average(y, weights=both)) ** 2))
        scaled = terms * (kernel * np.sqrt(prior))[:, None]
        conditions.append(np.linalg.cond(scaled / np.linalg.norm(scaled, axis=0)))
        covariance = np.cov(terms[:, 1:].T, aweights=both)
        vif.append(np.diag(np.linalg.inv(covariance)) * np.diag(covariance))
    return SimpleNamespace(r2=r2, condition_numbers=conditions, vif=vif)


def fit(coords, predictors, y, **settings):
    terms = with_ones(predictors)
    return results(np.array([operator(coords, terms, u, **settings) for u in coords]), terms, y)


def backfitted(coords, terms, bandwidths, degrees, **window):
    """Solve all the backfitting equations as one linear system: (n, monomials, p, n) operators."""
    n, p = terms.shape
    alone = [
        np.array(
            [
                operator(coords, terms[:, [k]], u, degree, bandwidth=bandwidth, **window)
                for u in coords
            ]
        )
        for k, (bandwidth, degree) in enumerate(zip(bandwidths, degrees))
    ]
    smoothers = [terms[:, [k]] * alone[k][:, 0] for k in range(p)]
    system = np.block([[np.eye(n) if j == k else smoothers[k] for j in range(p)] for k in range(p)])
    shares = np.linalg.solve(system, np.vstack(smoothers)).reshape(p, n, n)
    operators = np.zeros((n, max(own.shape[1] for own in alone), p, n))
    for k, own in enumerate(alone):
        operators[:, : own.shape[1], k] = own @ (np.eye(n) - shares.sum(axis=0) + shares[k])
    return operators


def multiscale(coords, x, bandwidths, degrees, centre=True, prior=None, **window):
    """Operators for the predictors as they are, from a fit to centred ones."""
    prior = np.ones(len(x)) if prior is None else prior
    means = np.average(x, axis=0, weights=prior) if centre else np.zeros(x.shape[1])
    operators = backfitted(coords, with_ones(x - means), bandwidths, degrees, prior=prior, **window)
    operators[:, :, 0] -= np.einsum("k,imkj->imj", means, operators[:, :, 1:])
    return operators


def multiscale_fit(coords, x, y, *model, **window):
    return results(multiscale(coords, x, *model, **window), with_ones(x), y, window.get("prior"))


def mixed(coords, terms, constant, prior=1, **window):
    """The two-step formula, with local linear terms beside the `constant` ones."""
    (n, p), fixed = terms.shape, terms[:, constant]
    varying = [k for k in range(p) if k not in constant]
    alone = np.array([operator(coords, terms[:, varying], u, 1, prior, **window) for u in coords])
    alone = alone.reshape(n, -1, len(varying), n)
    hat = np.einsum("ip,ipj->ij", terms[:, varying], alone[:, 0])
    remainder = np.sqrt(prior * np.ones(n))[:, None] * (np.eye(n) - hat)
    solver = np.linalg.pinv(remainder @ fixed) @ remainder
    operators = np.zeros((n, alone.shape[1], p, n))
    operators[:, 0, constant] = solver
    operators[:, :, varying] = alone @ (np.eye(n) - fixed @ solver)
    return operators


def assert_same(actual, expected, tolerance=1e-8, gaps=False):
    names = ["coefficients", "standard_errors", "fitted", "leverage", "rss", "enp", "sigma2"]
    if actual.gradients is not None:
        for axis in range(actual.gradients.shape[2]):
            for name in ("gradients", "gradient_standard_errors"):
                pair = (getattr(fit, name)[..., axis] for fit in (actual, expected))
                close(*pair, tolerance, gaps)
    for name in names:
        close(getattr(actual, name), getattr(expected, name), tolerance, gaps)


def simulated(n=150, predictors=2, axes=2, seed=0, noise=0.3):
    rng = np.random.default_rng(seed)
    coords, x = rng.uniform(0, 10, (n, axes)), rng.normal(1, 1, (n, predictors))
    y = np.sin(coords[:, 0] / 2) + x[:, 0] * np.cos(coords[:, -1] / 3) + x[:, -1]
    return coords, x, y + rng.normal(0, noise, n)
