"""One thin class for each Processing algorithm."""

from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"


def icon_path(name: str) -> str:
    return str(DOCS.parent / "icons" / f"{name}.svg")
