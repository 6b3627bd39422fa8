"""The constants that set error rates, each with its derivation or the benchmark that holds it.

A change to any of them calls for benchmarks/placebo.py and benchmarks/spatial_errors.py again.
"""

from __future__ import annotations

WORTHWHILE = 3
"""A model must gain more than this in AICc, or its like, to be preferred to a simpler one.

It is the usual rule for GWR (Fotheringham, Brunsdon and Charlton 2002).
"""

CHARGE_FOR_NO_SHRINKAGE = 2 * WORTHWHILE
"""At sites that are left out, scores are noisy and the least of many flatters the weakest strength.

The charge falls evenly to none for the strongest. It is not derived: it is held by the error at new
sites, in tests/engine/bandwidth/test_sites.py.
"""

KEPT_BELOW = 0.05
"""The one slope of counts and yes/no outcomes leaves out surfaces and curves with a larger p value.

It is the verdicts' usual level, so that the slope is of the model that the verdicts describe.
"""

IN_USE = 0.2
"""Effective parameters. A surface or curve with fewer is as good as absent from its model."""

ROWS_A_DEGREE = 4
"""Correlated rows say so much less of the errors' size than independent ones would.

A map's threshold allows for that with √(sites · rows) / 4 degrees of freedom. The geometric mean
lies between a site's rows being one row, and being independent. The 4 is not derived: it is held by
the share of placebos that are significant somewhere.
"""

ROWS_A_DEGREE_IN_THE_TEST = 2
"""The same for the score test, whose rows are whitened. It is held by the share said to vary."""

SURFACE_KNEES = (2.5, 6.0, 20.0)
"""The ranks up to which a surface's modes count in the score test: a dome, a few hills, and many.

A basis with more knots than usual adds a last one for all its modes. The test takes the most
extreme and simulates that choice, so these move its power and not its size.
"""

CURVE_POWERS = (3.0, 1.5, 0.5)
"""The same for a curve: the powers of their rank that its modes' weights fall by."""

SHOWN_FULLY = 0.25
"""A fit that shows less than this share of a term's pattern is nearly that term's one slope.

Its standard error then fades to that slope's, and no longer has the pattern that it hides.
"""

SURPLUS_BIAS = 0.5
"""The share of the squared bias in a standard error that a map's threshold takes as spare.

A term without any effect has no bias, which argues for 1. But its surface is then noise that the
errors have lost, which argues for 0. On 350 placebos, with other seeds than the benchmark's, 0, ½
and 1 gave 1%, 2% and 7% significant somewhere, and coloured 48%, 64% and 66% of a planted effect.
"""

SERIES_MODES = 8
"""The smooth modes that a one slope's robust variance is a mean over, and its degrees of freedom.

With 4 or 14, coverage in cases like those of benchmarks/one_slope.py is within a few points.
"""

GROWTH_ALLOWANCE = 4.0
"""That variance is noisy, so it may exceed the model's only by twice the deviation that the errors'
growth with the predictors explains. Without the limit, intervals for errors of one size are a fifth
wider than they need be. It is not derived: it is held by benchmarks/one_slope.py.
"""

USUAL_ALPHA = 0.05
"""The least level that 199 draws can measure. A smaller one is scaled from it (Bonferroni)."""
