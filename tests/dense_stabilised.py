"""The stabilised estimator as the manual defines it, sharing nothing with the engine."""

from types import SimpleNamespace

import dense
import numpy as np
from scipy import optimize, special

WIDTHS = {"gaussian": 2.5, "exponential": 2.5}


def standardised(x, prior):
    means = np.average(x, axis=0, weights=prior)
    deviations = np.sqrt(np.average((x - means) ** 2, axis=0, weights=prior))
    back = np.diag([1, *1 / deviations])  # from standardised coefficients to the data's
    back[0, 1:] = -means / deviations
    return dense.with_ones((x - means) / deviations), back


def on_map(coords, great_circle):
    if not great_circle:
        return coords[:, :2]
    lon, lat = np.radians(coords[:, :2].T)
    across = np.cos(lat)
    return dense.RADIUS * np.column_stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)])


def whole_map_operator(points, terms, y, prior):
    """(p, n): least squares after taking off the best share of the neighbours' mean."""
    sites = np.unique(points, axis=0)
    near = np.zeros((len(y), len(y)))
    for row, point in enumerate(points):
        radius = np.sort(np.linalg.norm(sites - point, axis=1))[9]
        near[row] = dense.KERNELS["bisquare"](np.linalg.norm(points - point, axis=1) / radius)
    near = near * prior * (1 - np.eye(len(y)))
    near /= near.sum(axis=1, keepdims=True)
    fits = []
    for share in (0, 0.3, 0.5, 0.7, 0.8, 0.9):
        whitening = np.sqrt(prior)[:, None] * (np.eye(len(y)) - share * near)
        operator = np.linalg.pinv(whitening @ terms) @ whitening
        fits.append((np.sum((whitening @ (y - terms @ operator @ y)) ** 2), share, operator))
    return min(fits)[2]


def penalty(coords, target, terms, strength, window):
    """Its diagonal, for standardised predictors and offsets in the coordinates' units."""
    great_circle, scales = window.get("great_circle"), window.get("scales", np.ones(len(target)))
    radius = window["bandwidth"]
    if window.get("adaptive", True) and radius < np.inf:
        steps = dense.geometry(coords, target, great_circle)[1] * scales
        radius = np.sort(np.linalg.norm(steps, axis=1))[radius - 1]
    side = np.sqrt(6 * on_map(coords, great_circle).var(axis=0).sum())
    extents = [side, side, *np.sqrt(12 * coords[:, 2:].var(axis=0))]
    radius *= WIDTHS.get(window.get("kernel"), 1)
    reaches = [min(radius / s, extent) if s else extent for s, extent in zip(scales, extents)]
    slopes = np.arange(terms.shape[1]) > 0
    of_gradients = np.where(slopes, 10 * strength, min(10 * strength, 0.5))
    return np.concatenate([strength * slopes, *(of_gradients * reach**2 for reach in reaches)])


def operators(coords, x, y, strength, prior=None, **window):
    """(n, parameters, n)."""
    prior, great_circle = np.ones(len(y)) if prior is None else prior, window.get("great_circle")
    terms, back = standardised(x, prior)
    overall = np.zeros((terms.shape[1] * (1 + coords.shape[1]), len(y)))
    overall[: terms.shape[1]] = whole_map_operator(on_map(coords, great_circle), terms, y, prior)
    each = []
    for target in coords:
        design = dense.local_design(coords, terms, target, 1, great_circle)
        weighted = design.T * dense.weights(coords, target, **window) * prior
        ridge = np.diag(penalty(coords, target, terms, strength, window))
        each.append(np.linalg.solve(weighted @ design + ridge, weighted + ridge @ overall))
    return np.kron(np.eye(1 + coords.shape[1]), back) @ np.array(each)


def glm(coords, x, target, strength, window, family, y, exposure=1, alpha=0):
    """As `dense.glm`, with the ordinary GLM's slopes to shrink to."""
    terms, back = standardised(x, None)
    design, kernel = (
        dense.local_design(coords, terms, target, 1),
        dense.weights(coords, target, **window),
    )
    whole, extra = dense.glm(terms, 1, family, y, exposure, alpha), design.shape[1] - terms.shape[1]
    ridge = np.diag(whole.variances.mean() * penalty(coords, target, terms, strength, window))

    def mean(theta):
        eta = design @ theta
        return special.expit(eta) if family == "logistic" else exposure * np.exp(eta)

    def score(theta):
        return design.T @ (kernel * (y - mean(theta)) / (1 + alpha * mean(theta))) - ridge @ (
            theta - anchor
        )

    anchor = np.pad(whole.theta, (0, extra))
    theta = optimize.root(score, anchor, tol=1e-13).x
    means = mean(theta)
    variances = dense.working_weights(family, means, alpha)
    inverse = np.linalg.inv(design.T * kernel * variances @ design + ridge)
    back = np.kron(np.eye(1 + coords.shape[1]), back)
    # How the estimates follow each response: through the window, and through the anchor.
    local = back @ inverse @ (design.T * kernel)
    overall = back @ inverse @ ridge @ np.pad(whole.covariance @ terms.T, [(0, extra), (0, 0)])
    crossed = local * variances @ overall.T
    covariance = local * variances @ local.T + crossed + crossed.T
    return SimpleNamespace(
        theta=back @ theta,
        covariance=covariance + overall * whole.variances @ overall.T,
        operator=(local + overall) * variances,
        means=means,
        variances=variances,
    )
