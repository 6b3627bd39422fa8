"""The cases of data/known.json."""

import json
from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).parent / "data"
_CASES = json.loads((DATA / "known.json").read_text())


def table(name):
    return np.genfromtxt(DATA / name, delimiter=",", names=True)


class Case:
    def __init__(self, name):
        self.spec = spec = _CASES[name]
        self.table, self.summary, self.bandwidth = (
            table(spec["data"]),
            spec["summary"],
            spec.get("bandwidth"),
        )
        great_circle = spec["distance"] != "euclidean"
        if great_circle and not spec["adaptive"]:
            self.bandwidth *= 1000
        self.arrays = (
            self.columns(["lon", "lat"] if great_circle else ["x", "y"]),
            self.columns(spec["predictors"]),
            self.table[spec["response"]],
        )
        self.terms = ["Intercept", *spec["predictors"]]
        self.settings = {
            "names": spec["predictors"],
            "kernel": spec["kernel"],
            "adaptive": spec["adaptive"],
            "great_circle": great_circle,
            "degree": int("local-linear" in spec["method"]),
        }

    def columns(self, names):
        return np.column_stack([self.table[name] for name in names])

    def by_term(self, **arrays):
        return {
            f"{prefix}_{term}": values[..., j]
            for prefix, values in arrays.items()
            for j, term in enumerate(self.terms)
        }

    def values_of(self, fit):
        found = {"tr_S": fit.enp, "tr_StS": fit.trace_sts, "cv_sum": fit.cv}
        for name in ("rss", "sigma2", "aicc", "r2", "fitted", "leverage", "local_r2"):
            found[name] = getattr(fit, name)
        found["deviance"] = getattr(fit, "deviance", None)
        found |= self.by_term(coef=fit.coefficients, se=fit.standard_errors, enp=fit.term_enp)
        if fit.gradients is not None:
            (ddx, ddy), errors = np.moveaxis(fit.gradients, 2, 0), fit.gradient_standard_errors
            found |= self.by_term(ddx=ddx, ddy=ddy, se_ddx=errors[..., 0], se_ddy=errors[..., 1])
        return found

    def check(self, found, tolerance=1e-8):
        for name, expected in self.summary.items():
            assert found[name] == pytest.approx(expected, rel=tolerance), name
        for name, expected in self.spec["rows"].items():
            margin = tolerance * np.abs(expected).max()
            assert found[name][[0, -1]] == pytest.approx(expected, abs=margin), name


def cases(*methods):
    """Run a test on each case of these methods."""
    names = [name for name, spec in _CASES.items() if spec["method"] in methods]
    return pytest.mark.parametrize("case", [Case(name) for name in names], ids=names)
