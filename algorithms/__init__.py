"""One thin class for each Processing algorithm."""

from pathlib import Path


def icon_path(name: str) -> str:
    return str(Path(__file__).resolve().parent.parent / "icons" / f"{name}.svg")
