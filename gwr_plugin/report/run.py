"""What a report says about the run that made it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .page import Block, Code, Section, Table
from .references import cited_in


@dataclass(frozen=True)
class Run:
    facts: Sequence[tuple[str, str]]  # about the input
    warnings: Sequence[str]
    renamed: Sequence[tuple[str, str]]  # fields, as wanted and as written
    call: str  # Python that repeats the run

    def closing_sections(self, method: Sequence[str]) -> list[Section]:
        works = cited_in(" ".join(method))
        repeat: list[Block] = ["To repeat this run in the QGIS Python console:", Code(self.call)]
        sections = [
            Section("Method", [*method, *repeat]),
            *([Section("References", works)] if works else []),
        ]
        if self.renamed:
            why = "These names were taken, or too long for the output's format."
            mapping = Table(["Field", "Written as"], self.renamed)
            sections.insert(0, Section("Renamed fields", [why, mapping]))
        return sections
