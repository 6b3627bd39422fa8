"""The works that a report's method can cite."""

from __future__ import annotations

# By the words that cite each.
_WORKS = {
    "Benjamini and Hochberg": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery "
    "rate: a practical and powerful approach to multiple testing. Journal of the Royal Statistical "
    "Society B 57, 289–300.",
    "Benjamini and Yekutieli": "Benjamini Y, Yekutieli D (2001). The control of the false "
    "discovery rate in multiple testing under dependency. Annals of Statistics 29, 1165–1188.",
    "Brunsdon": "Brunsdon C, Fotheringham AS, Charlton ME (1996). Geographically weighted "
    "regression: a method for exploring spatial nonstationarity. Geographical Analysis 28, "
    "281–298.",
    "da Silva": "da Silva AR, Fotheringham AS (2016). The multiple testing issue in geographically "
    "weighted regression. Geographical Analysis 48, 233–247.",
    "Yang and Kang": "Fotheringham AS, Yang W, Kang W (2017). Multiscale geographically weighted "
    "regression (MGWR). Annals of the American Association of Geographers 107, 1247–1265.",
    "Hastie": "Hastie T, Tibshirani R (1986). Generalized additive models. Statistical Science 1, "
    "297–310.",
    "Leong and Yue": "Leong Y-Y, Yue JC (2017). A modification to geographically weighted "
    "regression. International Journal of Health Geographics 16, 11.",
    "Leung": "Leung Y, Mei C-L, Zhang W-X (2000). Statistical tests for spatial nonstationarity "
    "based on the geographically weighted regression model. Environment and Planning A 32, 9–32.",
    "Nakaya": "Nakaya T, Fotheringham AS, Brunsdon C, Charlton M (2005). Geographically weighted "
    "Poisson regression for disease association mapping. Statistics in Medicine 24, 2695–2717.",
    "Nelder": "Nelder JA, Pregibon D (1987). An extended quasi-likelihood function. Biometrika 74, "
    "221–232.",
    "Seifert": "Seifert B, Gasser T (1996). Finite-sample variance of local polynomials: analysis "
    "and solutions. Journal of the American Statistical Association 91, 267–275.",
    "Vecchia": "Vecchia AV (1988). Estimation and model identification for continuous spatial "
    "processes. Journal of the Royal Statistical Society B 50, 297–312.",
    "Wang, Mei and Yan": "Wang N, Mei C-L, Yan X-D (2008). Local linear estimation of spatially "
    "varying coefficient models: an improvement on the geographically weighted regression "
    "technique. Environment and Planning A 40, 986–1005.",
    "Yuan's": "Yuan Z. A note on why geographically weighted regression overcomes "
    "multidimensional-kernel-based varying-coefficient model.",
}


def cited_in(text: str) -> list[str]:
    return [work for words, work in _WORKS.items() if words in text]
