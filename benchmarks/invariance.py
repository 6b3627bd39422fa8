"""Whether findings on real data change with the axes, the projection or the predictors' order.

Give a folder of CSV files (see real_sets.py), or nothing for the sets that Debian packages. Each
set is laid on the globe around 45° N at its true size, or at 100 km across if its units are not
metres. Fits are as the dialog opens, with up to five predictors.
"""

import multiprocessing
import sys

import numpy as np
from common import CORES, engine, header, row, verdict
from gwr_toolbox.gwr_plugin.verdicts import Verdict, verdict_of
from real_sets import real_sets
from scipy import stats

SETS = {}
RADIUS, LATITUDE = 6_371_000, np.radians(45)


def turned(coords, degrees):
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return coords @ [[cosine, sine], [-sine, cosine]]


def on_globe(coords):
    """Longitudes and latitudes in radians, of which `coords` are the azimuthal equal-area map."""
    east, north = (coords - coords.mean(axis=0)).T
    radii = np.hypot(east, north).clip(min=1e-9)
    angles = 2 * np.arcsin(radii * (1 if radii.max() > 1000 else 5e4 / radii.max()) / RADIUS / 2)
    sine, cosine = np.sin(LATITUDE), np.cos(LATITUDE)
    across = radii * cosine * np.cos(angles) - north * sine * np.sin(angles)
    latitudes = np.arcsin(np.cos(angles) * sine + north * np.sin(angles) * cosine / radii)
    return np.arctan2(east * np.sin(angles), across), latitudes


def transverse_mercator(longitudes, latitudes):
    """As in the next zone of UTM, whose central meridian is 6° away."""
    longitudes = longitudes + np.radians(6)
    east = np.arctanh(np.cos(latitudes) * np.sin(longitudes))
    return RADIUS * np.column_stack([east, np.arctan2(np.tan(latitudes), np.cos(longitudes))])


def conformal_conic(longitudes, latitudes):
    """Lambert's, true at 40° N and centred 10° away."""
    cone, angles = np.sin(np.radians(40)), longitudes - np.radians(10)
    radii = RADIUS * np.tan(np.pi / 4 + latitudes / 2) ** -cone
    return np.column_stack([radii * np.sin(cone * angles), -radii * np.cos(cone * angles)])


CHANGES = {
    "none": lambda coords: coords,
    "predictors reversed": lambda coords: coords,
    "turned 3°": lambda coords: turned(coords, 3),
    "turned 45°, axes swapped": lambda coords: turned(coords, 45)[:, ::-1],
    "transverse Mercator": lambda coords: transverse_mercator(*on_globe(coords)),
    "conformal conic": lambda coords: conformal_conic(*on_globe(coords)),
    "longitude and latitude": lambda coords: np.degrees(np.transpose(on_globe(coords))),
}


def findings(name, change):
    """For each predictor: the one slope, its error, the coloured share, verdict and p values."""
    coords, x, y = SETS[name]
    order = np.arange(min(x.shape[1], 5))[:: -1 if "reversed" in change else 1]
    options = {"stabilised": True, "errors": "spatial", "great_circle": "latitude" in change}
    fit = engine.fit(CHANGES[change](coords), x[:, order], y, threads=1, **options)
    test, shares = fit.variation, fit.significance(correction="map").significant.mean(axis=0)
    of_slopes = 2 * stats.t.sf(abs(test.coefficients / test.standard_errors), fit.n)
    verdicts = [
        list(Verdict).index(verdict_of(fit, term, 0.05)) for term in range(1, len(fit.names))
    ]
    columns = test.coefficients, test.standard_errors, shares, test.p_values, test.curve_p_values
    return np.vstack([verdicts, np.array([*columns, of_slopes])[:, 1:]])[:, np.argsort(order)]


def main(folder=None):
    SETS.update(real_sets(folder))
    header("Data", "One slope moves, in errors", "Coloured share, in points", "Verdicts changed")
    worst = np.zeros(3)
    with multiprocessing.get_context("fork").Pool(CORES) as pool:
        for name in sorted(SETS, key=lambda name: len(SETS[name][2])):
            first, *others = pool.starmap(findings, [(name, change) for change in CHANGES], 1)
            moves = abs(np.array(others) - first)
            is_close_call = ((first[4:] >= 0.03) & (first[4:] <= 0.08)).any(axis=0)
            changed = moves[:, 0].any(axis=0)
            slopes, shares = (moves[:, 1] / first[2]).max(axis=1), 100 * moves[:, 3].max(axis=1)
            worst = np.maximum(worst, [slopes.max(), shares.max(), sum(changed & ~is_close_call)])
            cause = list(CHANGES)[1:]
            row(
                name,
                f"{slopes.max():.2f} ({cause[slopes.argmax()]})",
                f"{shares.max():.0f} ({cause[shares.argmax()]})",
                f"{sum(changed)} of {len(changed)}; {sum(changed & is_close_call)} were close",
            )
    print(f"\nThe one slope moves by at most a quarter of its error: {verdict(worst[0] <= 0.25)}")
    print(f"The coloured share moves by at most 10 points: {verdict(worst[1] <= 10)}")
    print(f"Only verdicts with a p value of 0.03 to 0.08 change: {verdict(worst[2] == 0)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
