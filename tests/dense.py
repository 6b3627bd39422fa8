"""The textbook formulas, one location at a time, sharing nothing with the engine."""

from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose

RADIUS = 6_371_000
KERNELS = {
    "gaussian": lambda t: np.exp(-(t**2) / 2),
    "exponential": lambda t: np.exp(-t),
    "bisquare": lambda t: np.where(t < 1, (1 - t**2) ** 2, 0),
    "tricube": lambda t: np.where(t < 1, (1 - t**3) ** 3, 0),
    "boxcar": lambda t: 1.0 * (t <= 1),
    "square": lambda t: 1.0 * (t <= 1),
}


def close(actual, expected, tolerance=1e-8):
    """Errors are measured against the largest expected value."""
    assert_allclose(actual, expected, rtol=0, atol=tolerance * np.nanmax(np.abs(expected)))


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


def operator(coords, terms, target, degree=1, prior=1, **window):
    """C = (DᵀWD)⁻¹DᵀW, by a pseudo-inverse of the column-scaled design."""
    root = np.sqrt(weights(coords, target, **window) * prior)
    design = local_design(coords, terms, target, degree, window.get("great_circle")) * root[:, None]
    sizes = np.linalg.norm(design, axis=0)
    sizes[sizes == 0] = 1
    return np.linalg.pinv(design / sizes, rcond=1e-11) / sizes[:, None] * root


def with_ones(predictors):
    return np.column_stack([np.ones(len(predictors)), predictors])


def results(operators, terms, y):
    """Everything that follows from each location's (parameters, n) operator."""
    n, p = terms.shape
    hat = np.einsum("ip,ipj->ij", terms, operators[:, :p])
    residuals = y - hat @ y
    rss, enp, sts = residuals @ residuals, np.trace(hat), np.sum(hat**2)
    sigma2 = rss / (n - 2 * enp + sts)
    values = (operators @ y).reshape(n, -1, p)
    errors = np.sqrt(sigma2 * np.sum(operators**2, axis=2)).reshape(n, -1, p)
    return SimpleNamespace(
        operators=operators,
        hat=hat,
        coefficients=values[:, 0],
        standard_errors=errors[:, 0],
        gradients=values[:, 1:].swapaxes(1, 2),
        gradient_standard_errors=errors[:, 1:].swapaxes(1, 2),
        fitted=hat @ y,
        residuals=residuals,
        leverage=np.diag(hat),
        rss=rss,
        enp=enp,
        trace_sts=sts,
        sigma2=sigma2,
    )


def fit(coords, predictors, y, **settings):
    terms = with_ones(predictors)
    return results(np.array([operator(coords, terms, u, **settings) for u in coords]), terms, y)


def backfitted(coords, terms, y, bandwidths, degrees, **window):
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


def assert_same(actual, expected, tolerance=1e-8):
    names = ["coefficients", "standard_errors", "fitted", "leverage", "rss", "enp", "sigma2"]
    if actual.gradients is not None:
        for axis in range(actual.gradients.shape[2]):
            for name in ("gradients", "gradient_standard_errors"):
                close(
                    getattr(actual, name)[..., axis], getattr(expected, name)[..., axis], tolerance
                )
    for name in names:
        close(getattr(actual, name), getattr(expected, name), tolerance)


def simulated(n=150, predictors=2, axes=2, seed=0, noise=0.3):
    rng = np.random.default_rng(seed)
    coords, x = rng.uniform(0, 10, (n, axes)), rng.normal(1, 1, (n, predictors))
    y = np.sin(coords[:, 0] / 2) + x[:, 0] * np.cos(coords[:, -1] / 3) + x[:, -1]
    return coords, x, y + rng.normal(0, noise, n)
