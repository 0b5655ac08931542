"""Fails the strict build on the faults of a page that can be found without a browser."""

import html
import re

from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.pages import Page

log = get_plugin_logger("layout")

REMOTE = re.compile(r'<(?:script|img|link|iframe)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]*)')
TABLE = re.compile(r"<table>.*?</table>", re.DOTALL)
ROW = re.compile(r"<tr>.*?</tr>", re.DOTALL)
CELL = re.compile(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", re.DOTALL)
CODE = re.compile(r"<code\b.*?</code>", re.DOTALL)
TAG = re.compile(r"<[^>]*>")
# A heading or a table that was run into a paragraph, for want of a blank line.
STRAY_MARKDOWN = re.compile(r"\s##+ .{0,40}|\| ---")

# In pixels, as Chromium draws the site in a window that is 1,200 wide.
COLUMN, CHARACTER, PADDING = 910, 7, 15


def on_post_page(output: str, *, page: Page, **_: object) -> None:
    name = page.file.src_uri
    for address in REMOTE.findall(output):
        log.warning(f"{name} loads {address}, but the site must work with no network.")
    for stray in STRAY_MARKDOWN.findall(CODE.sub("", output)):
        log.warning(f"{name}: {stray!r} is inside a paragraph. Put a blank line before it.")
    for table in TABLE.findall(output):
        rows = [[_text(cell) for cell in CELL.findall(row)] for row in ROW.findall(table)]
        if _least_width(rows) > COLUMN:
            log.warning(f"{name}: the table {rows[0]} would scroll. Divide it, or drop a column.")


def _text(cell: str) -> str:
    return html.unescape(TAG.sub("", cell))


def _least_width(rows: list[list[str]]) -> int:
    """A cell wraps at spaces and hyphens, so a column is as wide as its longest word."""
    words = (re.split(r"[\s-]", " ".join(column)) for column in zip(*rows, strict=True))
    return sum(CHARACTER * max(map(len, column)) + PADDING for column in words)
