"""What a report says about the run that made it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .page import Code, Section, Table


@dataclass(frozen=True)
class Run:
    facts: Sequence[tuple[str, str]]  # about the input
    warnings: Sequence[str]
    renamed: Sequence[tuple[str, str]]  # fields, as wanted and as written
    call: str  # Python that repeats the run

    def closing_sections(self, method: Sequence[str]) -> list[Section]:
        sections = [Section("Method", [*method, "To repeat this run:", Code(self.call)])]
        if self.renamed:
            why = "These names were taken, or too long for the output's format."
            mapping = Table(["Field", "Written as"], self.renamed)
            sections.insert(0, Section("Renamed fields", [why, mapping]))
        return sections
