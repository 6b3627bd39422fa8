"""What a fit was asked for, as a model file keeps it, so that validation can search again."""

from __future__ import annotations

import math
from dataclasses import asdict, replace
from typing import Any, cast

import numpy as np

from ..base.arrays import Array
from ..base.checks import checked_count
from ..model.settings import Settings
from ..model.term_spec import TermSpec
from ..multiscale.structure import structure_for
from ..process.structure import Process
from ..single.structure import OneBandwidth
from ..smoothers.protocol import Recipe

_OF_STRUCTURES = "bounds", "exact", "rounds", "damping", "propose_group", "curves", "seed"


def asked(recipe: Recipe) -> dict[str, Any]:
    """Only what the result does not tell."""
    structure = asdict(cast(Any, recipe.structure))
    scales = recipe.settings.scales or ()
    return {
        "bounds": [None, None],
        **{name: value for name, value in structure.items() if name in _OF_STRUCTURES},
        "searched_scales": [axis for axis, scale in enumerate(scales) if math.isnan(scale)],
        "by_site": recipe.settings.by_site,
    }


def recipe_from(
    header: dict[str, Any], arrays: dict[str, Array], settings: Settings, spec: TermSpec | None
) -> Recipe:
    stored = header["asked"]
    rows = len(arrays["response"])
    low, high = (b and settings.checked_bandwidth(b, rows) for b in stored["bounds"])
    scales = settings.scales and tuple(
        math.nan if axis in stored["searched_scales"] else scale
        for axis, scale in enumerate(settings.scales)
    )
    given = replace(settings, scales=scales, by_site=bool(stored["by_site"]))
    robust = "robust_weights" in arrays
    if header["kind"] == "process":
        seed = checked_count("seed", stored["seed"], least=0)
        return Recipe(Process(bool(stored["curves"]), seed), given, robust)
    if spec is None:
        plug_in = bool(header["plug_in"])
        bandwidth = settings.checked_bandwidth(float(arrays["bandwidth"]), rows)
        held = None if plug_in or "search" in header else bandwidth
        return Recipe(
            OneBandwidth(held, plug_in, (low, high), stored.get("exact", True)), given, robust
        )
    searched = ~np.isnan(arrays["bandwidth_intervals"][:, 0])
    spec = replace(
        spec,
        bandwidths=tuple(math.nan if free else b for free, b in zip(searched, spec.bandwidths)),
        strengths=(),
        scales=(),
        constant=tuple(term for term in spec.constant if not searched[term]),
    )
    damping = float(stored.get("damping", 0.0))
    propose = bool(stored.get("propose_group"))
    return Recipe(
        structure_for(spec, (low, high), stored.get("rounds"), damping, propose), given, robust
    )
