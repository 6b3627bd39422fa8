"""Numbers as people type them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

MISSING_LABELS = frozenset(
    ["", "na", "n/a", "#n/a", "#na", "<na>", "n.a.", "nan", "null", "<null>", "(null)", "\\n"]
)
"""Spellings of "missing" that are not taken for the name of a category."""

FORMULA_SIGNS = "=+-@"
UNDECODED = "\ufffd"
"""What QGIS gives for each byte that is not of the encoding that it expects."""

_MISSING = MISSING_LABELS | {
    *("none", "nil", "missing", "unknown", "nodata", "no data", "nd", "n.d.", "n/d", "k.a."),
    *("-", "--", "---", "–", "—", ".", "..", "...", "…", "?", ":", "#nv", "#null!"),
    *("#value!", "#div/0!", "#num!", "#ref!", "#name?"),
    *(sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")),
}
_PLAIN = re.compile(r"[-+]?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?")
_UNIT = re.compile(r"^([-+]?)[$€£¥₹%]\s*|\s*[$€£¥₹%]$")
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "．": ".", "，": ","})


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    decimal = re.escape(decimal)
    groups = rf"[{group}\s']"
    whole = rf"\d+|(?!0)\d{{1,3}}(?:{groups}\d{{3}})+|(?!0)\d{{1,2}}(?:,\d\d)+,\d{{3}}(?!,)"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_missing(text: str) -> bool:
    return text.strip().casefold() in _MISSING


def defused(text: str) -> str:
    """After an apostrophe, if a spreadsheet would take it for a formula."""
    if not text.lstrip().startswith(tuple(FORMULA_SIGNS)) or is_missing(text):
        return text
    return text if Readings.of([text]).is_number(text) else f"'{text}"


def undefused(text: str) -> str:
    return text[1:] if text.startswith("'") and defused(text[1:]) == text else text


def _cleaned(text: str) -> str:
    text = text.strip().lstrip("'").translate(_SIGNS)
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1]
    return _UNIT.sub(lambda match: match.group(1) or "", text)


def _read(text: str, decimal: str) -> float | None:
    if not _GRAMMARS[decimal].fullmatch(text) or text.count(decimal) > 1:
        return None
    return float(re.sub(rf"[^-+eE\d{decimal}]", "", text).replace(",", "."))


@dataclass(frozen=True)
class Readings:
    """A column's distinct texts, read with a decimal point and with a decimal comma.

    None marks a text that is no number that way. Missing values are left out.
    """

    point: dict[str, float | None]
    comma: dict[str, float | None]

    @classmethod
    def of(cls, texts: Iterable[str]) -> Readings:
        point: dict[str, float | None] = {}
        comma: dict[str, float | None] = {}
        for text in dict.fromkeys(texts):
            if _PLAIN.fullmatch(text):
                point[text] = float(text)
                comma[text] = None if "." in text else point[text]
            elif not is_missing(text):
                cleaned = _cleaned(text)
                point[text], comma[text] = _read(cleaned, "."), _read(cleaned, ",")
        return cls(point, comma)

    def by(self, decimal: str) -> dict[str, float | None]:
        return self.point if decimal == "." else self.comma

    def failures(self, decimal: str) -> int:
        return sum(value is None for value in self.by(decimal).values())

    @property
    def decimal(self) -> str | None:
        """The decimal mark that more of the texts need; None when they do not tell."""
        point, comma = self.failures("."), self.failures(",")
        return None if point == comma else "." if point < comma else ","

    @property
    def ambiguous(self) -> list[str]:
        """Texts such as 1,234, which are a number either way, but not the same one."""
        return [
            text
            for text, value in self.point.items()
            if value is not None and self.comma[text] not in (None, value)
        ]

    def is_number(self, text: str) -> bool:
        return self.point[text] is not None or self.comma[text] is not None

    def value(self, text: str, decimal: str) -> float:
        value = self.by(decimal).get(text)
        return math.nan if value is None else value
