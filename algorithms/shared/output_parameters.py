"""The destinations and returned values that several algorithms share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from qgis.core import (
    QgsProcessingOutputNumber,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFileDestination,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

from .parameter_types import explained
from .translation import tr


def sink(label: str, optional: bool = False) -> Parameter:
    return QgsProcessingParameterFeatureSink("OUTPUT", label, optional=optional)


def report() -> Parameter:
    return QgsProcessingParameterFileDestination(
        "REPORT", tr("Report"), tr("HTML files (*.html)"), optional=True
    )


def model_output() -> Parameter:
    made = QgsProcessingParameterFileDestination(
        "MODEL", tr("Model file"), tr("GWR models (*.gwr)"), optional=True
    )
    return explained(made, tr("For predictions, surfaces and tests. It contains the data used."))


def table() -> Parameter:
    kinds = tr("CSV files (*.csv);;Excel workbooks (*.xlsx)")
    made = QgsProcessingParameterFileDestination(
        "TABLE", tr("Table of the terms"), kinds, optional=True, createByDefault=False
    )
    return explained(made, tr("The table that papers print, with a row for each term."))


def numbers(labels: Mapping[str, str]) -> Sequence[QgsProcessingOutputNumber]:
    return [QgsProcessingOutputNumber(name, label) for name, label in labels.items()]


def fit_values() -> Sequence[QgsProcessingOutputNumber]:
    labels = {
        "BANDWIDTH_TYPE": tr("Bandwidth type"),
        "BANDWIDTH": tr("Bandwidth"),
        "AICC": "AICc",
        "CV": tr("Cross-validation error"),
        "RSS": tr("Residual sum of squares"),
        "ENP": tr("Effective number of parameters"),
        "R2": "R²",
        "N_USED": tr("Features used"),
    }
    return numbers(labels)


def family_values() -> Sequence[QgsProcessingOutputNumber]:
    labels = {
        "DEVIANCE": tr("Deviance"),
        "DISPERSION": tr("Dispersion"),
        "OVERDISPERSION": tr("The negative binomial's α"),
    }
    return numbers(labels)
