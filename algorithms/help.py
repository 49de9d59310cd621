"""Where the Help buttons lead."""

from __future__ import annotations

from contextlib import suppress
from functools import cache
from pathlib import Path

from qgis.core import QgsProcessingUtils

from . import DOCS
from .manual import anchor, pages


def help_url(page: str, heading: str = "") -> str:
    return (_folder() / f"{page}.html").as_uri() + f"#{anchor(heading)}" * bool(heading)


@cache
def _folder() -> Path:
    """The zip holds the pages. A copy of the source does not, and makes them as they are needed."""
    if (DOCS / "index.html").exists():
        return DOCS
    folder = Path(QgsProcessingUtils.tempFolder()) / "ssd-manual"
    with suppress(OSError):  # A dialog must open, also without its help.
        folder.mkdir(exist_ok=True)
        for name, page in pages(DOCS.parent, f"{DOCS.as_uri()}/").items():
            (folder / name).write_text(page, encoding="utf-8")
    return folder
