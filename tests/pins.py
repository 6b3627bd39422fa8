"""What each release gave, in data/released, and how today's results are held against it."""

import json
from fnmatch import fnmatchcase
from numbers import Real
from pathlib import Path

import numpy as np
import pytest

RELEASED = Path(__file__).parent / "data" / "released"
_TOLERANCE = 1e-6  # of each column's own size; NumPy's releases differ by less


def digest(value):
    """Plain JSON. An array becomes its shape, and three numbers for each of its columns."""
    if isinstance(value, np.ndarray):
        columns = value.reshape(len(value), -1).astype(float)
        finite = np.isfinite(columns)
        columns = np.where(finite, columns, 0.0)
        return {
            "shape": list(value.shape),
            "gaps": (~finite).sum(axis=0).tolist(),
            "sizes": digest(np.sqrt(np.mean(columns**2, axis=0)).tolist()),
            "mixes": digest((np.cos(np.arange(len(value))) @ columns / len(value)).tolist()),
        }
    if isinstance(value, (list, tuple)):
        return [digest(item) for item in value]
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    if isinstance(value, Real):
        return float(f"{value:.9g}") if np.isfinite(value) else str(float(value))
    return value


def same(now, released):
    """For two digests."""
    if isinstance(released, dict) and isinstance(now, dict):
        margins = _TOLERANCE * np.array(released["sizes"]) + 1e-12
        return all(now[key] == released[key] for key in ("shape", "gaps")) and all(
            (np.abs(np.subtract(now[key], released[key])) <= margins).all()
            for key in ("sizes", "mixes")
        )
    if isinstance(released, list) and isinstance(now, list):
        return len(now) == len(released) and all(map(same, now, released))
    if isinstance(released, float):
        return now == pytest.approx(released, rel=_TOLERANCE, abs=1e-12)
    return now == released


def corrected(table, commit, case):
    """The values that a release had wrong in a case. Cases and values may have wildcards."""
    lists = (names for cases, names in table.get(commit, {}).items() if fnmatchcase(case, cases))
    return [name for names in lists for name in names]


def differences(now, released, corrected=()):
    """A `corrected` value was wrong in the release. It must be there, and has its own test."""

    def kept(name, value):
        return any(fnmatchcase(name, wrong) for wrong in corrected) or same(
            digest(now[name]), value
        )

    return {
        name: (now.get(name, "missing"), value)
        for name, value in released.items()
        if name not in now or not kept(name, value)
    }


def pins(part):
    """Each release's record of one part, by commit."""
    paths = sorted(RELEASED.glob(f"*-{part}.json"))
    return {path.name.split("-")[0]: json.loads(path.read_text(encoding="utf-8")) for path in paths}


def each_case(part):
    cases = [
        pytest.param(commit, case, record, id=f"{commit} {case}")
        for commit, records in pins(part).items()
        for case, record in records.items()
    ]
    return pytest.mark.parametrize(("commit", "case", "released"), cases)
