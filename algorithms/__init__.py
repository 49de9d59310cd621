"""The tasks of `core/tasks` as Processing algorithms."""

from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"
LATEST_MODEL = ("spatial_disaggregation", "latest_model")  # an entry of the project


def icon_path(name: str) -> str:
    """The plugin's own icon, where there is none of that name."""
    path = DOCS.parent / "icons" / f"{name}.svg"
    return str(path if path.exists() else path.with_name("ssd.svg"))
