"""Outputs as files. Each writer is a function of the path to write."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Optional

from ..arrays import Array
from ..atlas.single import Atlas, Sheet
from ..files.claims import Claim, check_apart
from ..files.model_file import write_model
from ..files.staging import staged_files
from ..grid.grid import Grid
from ..inputs.sources import Features
from ..prediction.tables import Columns
from ..progress import stage
from ..report.html import missing_pictures

Writer = Callable[[Path], Optional[Sequence[str]]]  # It may return notes for the log.


def check_paths(paths: Sequence[Path], inputs: Sequence[Claim]) -> None:
    from ..files.geodata.tables import check_holds_no_other

    check_apart({path.name: [Claim.on_file(path)] for path in paths}, inputs)
    for path in paths:
        check_holds_no_other(path)


def write_files(writers: Mapping[Path, Writer], inputs: Sequence[Claim]) -> list[str]:
    """All of them or none, and never over an input. Returns notes for the log."""
    check_paths(list(writers), inputs)
    notes: list[str] = []
    with staged_files() as staging:
        for done, (path, write) in enumerate(writers.items()):
            with stage(done / len(writers), (done + 1) / len(writers), f"Writing {path.name}"):
                notes += write(staging.path(path)) or ()
    return notes


def image(
    values: Array, grid: Grid, metadata: Mapping[str, str], periods: Sequence[str] = ()
) -> Writer:
    from ..files.geodata.rasters import write_raster

    return lambda path: write_raster(path, values, grid, metadata, periods)


def sheet(made: Sheet, grid: Grid) -> Writer:
    return image(made.image, grid, made.metadata, made.names)


def raster(atlas: Atlas, name: str) -> Writer:
    return lambda path: sheet(atlas.sheet(name), atlas.maps.model.study.grid)(path)


def model(atlas: Atlas) -> Writer:
    return lambda path: write_model(path, atlas.fit, atlas.maps.settings)


def page(make: Callable[[], str], warn: Callable[[str], None]) -> Writer:
    def write(path: Path) -> None:
        markup = make()
        path.write_text(markup, encoding="utf-8")
        for message in missing_pictures(markup):
            warn(message)

    return write


def table(features: Features | None, make: Callable[[], Columns]) -> Writer:
    from ..files.geodata.tables import write_table

    return lambda path: write_table(path, features, make())
