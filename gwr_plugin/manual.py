"""The manual as web pages, made from its Markdown when it is first asked for."""

from __future__ import annotations

import html
import re
from functools import cache
from pathlib import Path

from qgis.core import QgsProcessingUtils
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QTextDocument

from .resources import MANUAL

_STYLE = """<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 58rem; margin: 2rem auto; padding: 0 1rem; }
table { border-collapse: collapse; margin: 1rem 0; }
td { border: 1px solid #ccc; padding: 0 .5rem; }
td p { margin: .2rem 0; } pre { margin: 0; padding: 0 .6rem; background: #f4f4f4; min-height: 1em; }
img { max-width: 100%; } code { font-size: .9em; }
</style>"""


def manual_url(page: str = "README", heading: str = "") -> str:
    """Empty if the pages cannot be written."""
    try:
        url = QUrl.fromLocalFile(str(_folder() / f"{page}.html"))
    except OSError:
        return ""
    return str(url.toString(QUrl.ComponentFormattingOption.FullyEncoded)) + (
        f"#{_anchor(heading)}" if heading else ""
    )


@cache
def _folder() -> Path:
    folder = Path(QgsProcessingUtils.tempFolder()) / "gwr_manual"
    folder.mkdir(parents=True, exist_ok=True)
    for source in (MANUAL.parent / "README.md", *MANUAL.glob("*.md")):
        (folder / f"{source.stem}.html").write_text(_page(source), encoding="utf-8")
    return folder


def _anchor(heading: str) -> str:
    """As the manual's own links spell it."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def _page(source: Path) -> str:
    def linked(found: re.Match[str]) -> str:
        target, mark, anchor = found[2].partition("#")
        path = (source.parent / target).resolve()
        is_page = path.suffix == ".md" and path.parent in (MANUAL, MANUAL.parent)
        address = f"{path.stem}.html" if is_page else path.as_uri() if target else ""
        return f'{found[1]}="{address}{mark}{anchor}"'

    def named(found: re.Match[str]) -> str:
        words = html.unescape(re.sub(r"<.*?>", "", found[2]))
        return f'<h{found[1]} id="{_anchor(words)}">{html.escape(words)}</h{found[1]}>'

    document = QTextDocument()
    document.setMarkdown(source.read_text(encoding="utf-8"))
    body = document.toHtml().partition("<body")[2].partition(">")[2]
    body = re.sub(r'<span style="[^"]*font-family[^"]*">(.*?)</span>', r"<code>\1</code>", body)
    body = re.sub(r"(<(?:p|li|ul|ol|pre|table|td))\b[^>]*>", r"\1>", body)  # Qt's own margins
    body = re.sub(r"<h(\d)[^>]*>(.*?)</h\1>", named, body)
    body = re.sub(r'\b(href|src)="([^":]*)"', linked, body)
    head = (
        f'<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>GWR Toolbox</title>{_STYLE}'
    )
    return f'{head}<body><p><a href="README.html">GWR Toolbox manual</a></p>{body}'
