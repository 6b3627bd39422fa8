"""The manual as web pages, made from its Markdown when it is first asked for.

It knows only the Markdown that the manual uses. Qt's reader loses code and anchors.
"""

from __future__ import annotations

import html
import re
from functools import cache, partial
from pathlib import Path

from qgis.core import QgsProcessingUtils

from .resources import MANUAL

_HEAD = """<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>GWR Toolbox</title><style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 58rem; margin: 2rem auto; padding: 0 1rem; }
table { border-collapse: collapse; } td { border: 1px solid #ccc; padding: .2rem .5rem; }
tr:first-child { font-weight: 600; } img { max-width: 100%; } code { font-size: .9em; }
pre { padding: .6rem; background: #f4f4f4; overflow-x: auto; }
</style><p><a href="README.html">GWR Toolbox manual</a></p>"""
_BLOCK = re.compile(r"^```\w*\n(.*?)^```|(\S.*?)(?:\n\n|\Z)", re.DOTALL | re.MULTILINE)
_SPAN = re.compile(r"`([^`]+)`|(!?)\[([^]]*)]\(([^)]+)\)|(\*\*?)(?=\S)([^*]+)\5")
_ITEM = re.compile(r"^(?:-|\d+\.) ", re.MULTILINE)


def manual_url(page: str = "README", heading: str = "") -> str:
    """Empty if the pages cannot be written."""
    try:
        address = (_folder() / f"{page}.html").as_uri()
    except OSError:
        return ""
    return address + (f"#{_anchor(heading)}" if heading else "")


@cache
def _folder() -> Path:
    folder = Path(QgsProcessingUtils.tempFolder()).absolute() / "gwr_manual"
    folder.mkdir(parents=True, exist_ok=True)
    for source in (MANUAL.parent / "README.md", *MANUAL.glob("*.md")):
        text = html.escape(source.read_text(encoding="utf-8"))
        blocks = (_block(source.parent, *groups) for groups in _BLOCK.findall(text))
        (folder / f"{source.stem}.html").write_text(_HEAD + "\n".join(blocks), encoding="utf-8")
    return folder


def _anchor(heading: str) -> str:
    """As the manual's own links spell it."""
    return re.sub(r"[^\w -]", "", html.unescape(heading).lower()).replace(" ", "-")


def _block(folder: Path, code: str, text: str) -> str:
    inline = partial(_inline, folder)
    if code:
        return f"<pre>{code}</pre>"
    if text.startswith("#"):
        marks, _, words = text.strip().partition(" ")
        return f'<h{len(marks)} id="{_anchor(words)}">{inline(words)}</h{len(marks)}>'
    if text.startswith("|"):
        header, _, *lines = text.strip().splitlines()
        rows = (re.split(r"(?<!\\)\|", line)[1:-1] for line in (header, *lines))
        cells = ("".join(f"<td>{inline(cell)}" for cell in row) for row in rows)
        return "<table>" + "".join(f"<tr>{row}" for row in cells).replace("\\|", "|") + "</table>"
    if _ITEM.match(text):
        tag = "ul" if text.startswith("-") else "ol"
        return (
            f"<{tag}>"
            + "".join(f"<li>{inline(item)}" for item in _ITEM.split(text)[1:])
            + f"</{tag}>"
        )
    return f"<p>{inline(text)}</p>"


def _inline(folder: Path, text: str) -> str:
    def span(match: re.Match[str]) -> str:
        code, is_picture, words, link, stars, stressed = match.groups()
        if code:
            return f"<code>{code}</code>"
        if stars:
            tag = "b" if len(stars) == 2 else "i"
            return f"<{tag}>{_inline(folder, stressed)}</{tag}>"
        address = _address(folder, link)
        if is_picture:
            return f'<img src="{address}" alt="{words}">'
        return f'<a href="{address}">{_inline(folder, words)}</a>'

    return _SPAN.sub(span, text)


def _address(folder: Path, link: str) -> str:
    target, mark, anchor = link.partition("#")
    path = (folder / target).resolve()
    is_page = path.suffix == ".md" and path.parent in (MANUAL, MANUAL.parent)
    return (f"{path.stem}.html" if is_page else target and path.as_uri()) + mark + anchor
