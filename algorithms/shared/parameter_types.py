"""Each kind of parameter, with its label and its tooltip."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterField,
    QgsProcessingParameterMatrix,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter


def explained(parameter: Parameter, text: str) -> Parameter:
    parameter.setHelp(text)
    return parameter


def opening_with(value: Any, parameter: Parameter) -> Parameter:
    """The dialog opens with our best advice, while scripts keep the released default."""
    parameter.setGuiDefaultValueOverride(value)
    return parameter


def advanced(*parameters: Parameter) -> Sequence[Parameter]:
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return parameters


def field(
    name: str, label: str, text: str, *, many: bool = False, optional: bool = True
) -> Parameter:
    # Any type will do, since a CSV file has only text fields.
    made = QgsProcessingParameterField(
        name, label, parentLayerParameterName="INPUT", allowMultiple=many, optional=optional
    )
    return explained(made, text)


def rasters(name: str, label: str, text: str, optional: bool = True) -> Parameter:
    kind = QgsProcessing.SourceType.TypeRaster
    return explained(
        QgsProcessingParameterMultipleLayers(name, label, kind, optional=optional), text
    )


def choice(name: str, label: str, options: Sequence[str], text: str, default: int = 0) -> Parameter:
    return explained(QgsProcessingParameterEnum(name, label, options, defaultValue=default), text)


def number(
    name: str,
    label: str,
    text: str,
    default: float | None = None,
    whole: bool = False,
    **limits: Any,
) -> Parameter:
    """Optional if it has no default."""
    types = QgsProcessingParameterNumber.Type
    made = QgsProcessingParameterNumber(
        name, label, types.Integer if whole else types.Double, default, default is None, **limits
    )
    return explained(made, text)


def switch(name: str, label: str, text: str, default: bool = False) -> Parameter:
    return explained(QgsProcessingParameterBoolean(name, label, default), text)


def pairs(name: str, label: str, headers: Sequence[str], text: str) -> Parameter:
    return explained(
        QgsProcessingParameterMatrix(name, label, 1, False, headers, optional=True), text
    )


def text(name: str, label: str, explanation: str) -> Parameter:
    return explained(QgsProcessingParameterString(name, label, optional=True), explanation)
