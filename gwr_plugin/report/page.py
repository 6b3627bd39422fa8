"""The parts of a page, and their rendering. All text is escaped."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Union

import jinja2

from ..resources import RESOURCES


@dataclass(frozen=True)
class Table:
    """The first cell of a row is its heading. Without a header the cells are words."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    groups: Sequence[tuple[str, int]] = ()  # headings over so many columns each


@dataclass(frozen=True)
class Picture:
    caption: str
    png: bytes
    legend: Sequence[tuple[str, str]] = ()  # colours and labels; no colour is hatched

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Gallery:
    pictures: Sequence[Picture]
    small: bool = False
    legend: Sequence[tuple[str, str]] = ()  # that all the pictures share
    caption: str = ""


@dataclass(frozen=True)
class Code:
    text: str


Block = Union[str, Table, Gallery, Code]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    findings: Sequence[str]
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = field(default_factory=list)

    def html(self) -> str:
        environment = jinja2.Environment(
            autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
        )
        environment.filters["kind"] = lambda block: type(block).__name__
        template = (RESOURCES / "report.html").read_text(encoding="utf-8")
        return str(environment.from_string(template).render(page=self))
