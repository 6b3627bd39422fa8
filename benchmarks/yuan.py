"""Yuan's claims, measured: how the variance and the best bandwidth move with N and the scales."""

import numpy as np
from common import engine, header, row
from scipy.optimize import minimize_scalar

SIZES, DRAWS = (500, 1000, 2000, 4000), 4


def draw(n, d, seed):
    rng = np.random.default_rng(seed)
    coords, x = rng.random((n, d)), rng.normal(size=n)
    truth = np.column_stack([np.sin(3 * coords).sum(axis=1), np.cos(3 * coords).sum(axis=1)])
    mean = truth[:, 0] + truth[:, 1] * x
    return coords, x, mean, mean + rng.normal(size=n), truth


def interior_errors(n, d, bandwidth, **settings):
    """The slope's variance and squared bias near the centre, for errors of variance 1."""
    parts = []
    for seed in range(DRAWS):
        coords, x, mean, _, _ = draw(n, d, seed)
        places = 0.45 + 0.1 * np.random.default_rng(0).random((40, d))
        fit = engine.fit(coords, x, mean, adaptive=False, bandwidth=bandwidth, **settings)
        found = fit.predict(places)
        bias = found.coefficients[:, 1] - np.sum(np.cos(3 * places), axis=1)
        parts.append([np.mean(found.standard_errors[:, 1] ** 2) / fit.sigma2, np.mean(bias**2)])
    return np.mean(parts, axis=0)


def exponent(xs, ys):
    return f"{np.polyfit(np.log(xs), np.log(ys), 1)[0]:.2f}"


def true_mse(data, bandwidth, **settings):
    coords, x, _, y, truth = data
    fit = engine.fit(coords[:, : settings.pop("axes", None)], x, y, bandwidth=bandwidth, **settings)
    return np.nanmean((fit.coefficients - truth) ** 2)


def best_bandwidth(n, d):
    """The one with the least expected squared error over the map."""
    coords, x, mean, _, truth = draw(n, d, 0)

    def error(log_h):
        fit = engine.fit(coords, x, mean, adaptive=False, bandwidth=np.exp(log_h))
        return np.mean((fit.coefficients - truth) ** 2 + fit.standard_errors**2 / fit.sigma2)

    best = minimize_scalar(
        error, bounds=np.log([0.2 * d - 0.2, 1.2]), method="bounded", options={"xatol": 0.01}
    )
    return np.exp(best.x)


def main():
    header("Exponent of", "d", "Measured", "Usual theory", "Yuan")
    for d in (2, 3):
        widths, scales = (0.3, 0.37, 0.45), (1, 1.25, 1.5)
        row(
            "N in the variance",
            d,
            exponent(SIZES, [interior_errors(n, d, 0.4)[0] for n in SIZES]),
            -1,
            "",
        )
        row(
            "h in the variance",
            d,
            exponent(widths, [interior_errors(4000, d, h)[0] for h in widths]),
            -d,
            "",
        )
        variances = [interior_errors(4000, d, 0.45, scales=[1] * (d - 1) + [a])[0] for a in scales]
        row("one scale in the variance", d, exponent(scales, variances), 1, "")
        best = exponent(SIZES, [best_bandwidth(n, d) for n in SIZES])
        row("N in the best h", d, best, f"{-1 / (d + 4):.2f}", f"{-1 / (d + 2):.2f}")
        common = [sum(interior_errors(1000, d, 0.4 * a, scales=[a] * d)) for a in (1, 2, 4)]
        row("a common scale in the error, h in step", d, exponent((1, 2, 4), common), 0, "")

    header(
        "Mean squared error, d = 3, n = 1,000",
        "Best bandwidth",
        "Plug-in",
        "Searched scale",
        "Time ignored",
    )
    for name, settings in (("bisquare distance", {}), ("bisquare product", {"product": True})):
        sets = [draw(1000, 3, seed) for seed in range(6)]
        best = min(
            np.mean([true_mse(s, k, **settings) for s in sets])
            for k in (200, 300, 400, 550, 750, 1000)
        )
        others = [
            {"bandwidth": "plug-in"},
            {"bandwidth": None, "scales": [1, 1, None]},
            {"bandwidth": None, "axes": 2},
        ]
        row(
            name,
            f"{best:.4f}",
            *(f"{np.mean([true_mse(s, **o, **settings) for s in sets]):.4f}" for o in others),
        )


if __name__ == "__main__":
    main()
