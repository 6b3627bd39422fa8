"""With every term constant, a model of counts or yes/no outcomes is the ordinary GLM."""

import math
from functools import partial

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from scipy import special

sm = pytest.importorskip("statsmodels.api", reason="only the newest environment has it")

COORDS, X, Y = dense.simulated(200)
TERMS, _rng = dense.with_ones(X), np.random.default_rng(0)
EXPOSURE = _rng.lognormal(2, 1, 200)
COUNTS = _rng.poisson(EXPOSURE * np.exp(Y / 4) * _rng.gamma(2, 1 / 2, 200))
EVENTS = 1.0 * (_rng.random(200) < special.expit(Y / 2))
CONSTANT = {
    "one bandwidth": partial(engine.fit, degree=0, bandwidth=math.inf),
    "multiscale": partial(engine.fit_multiscale, constant=[0, 1, 2]),
}


@pytest.mark.parametrize("family", ["poisson", "negative-binomial", "logistic"])
@pytest.mark.parametrize("structure", CONSTANT)
def test_constant_terms(structure, family):
    y, exposure = (EVENTS, None) if family == "logistic" else (COUNTS, EXPOSURE)
    fit = CONSTANT[structure](COORDS, X, y, family=family, exposure=exposure)
    theirs = sm.families.Binomial() if family == "logistic" else sm.families.Poisson()
    if family == "negative-binomial":
        whole = sm.NegativeBinomial(y, TERMS, exposure=exposure)
        likeliest = whole.fit(whole.fit(disp=0).params, method="newton", disp=0)
        theirs = sm.families.NegativeBinomial(alpha=likeliest.params[-1])
        close(fit.overdispersion, likeliest.params[-1], 1e-6)
        poisson = sm.GLM(y, TERMS, sm.families.Poisson(), exposure=exposure).fit()
        close(fit.aic - poisson.deviance + 2 * likeliest.llf - 2 * poisson.llf, 8, 1e-6)
    known = sm.GLM(y, TERMS, theirs, exposure=exposure).fit(tol=1e-13)
    for own in (fit, fit.ols):
        close(own.coefficients, np.broadcast_to(known.params, own.coefficients.shape), 1e-6)
        close(own.standard_errors, np.broadcast_to(known.bse, own.coefficients.shape), 1e-6)
        close(own.deviance, known.deviance, 1e-6)
        close(own.r2, 1 - known.deviance / known.null_deviance, 1e-6)
