"""Where the command writes each output."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..tasks.parameters import TABLE, Parameter
from ..tasks.task import Task

_TABLE_ENDINGS = (".gpkg", ".geojson", ".shp", ".csv")
_PAGE_ENDINGS = (".html", ".htm")
_OTHER_ENDINGS = (".tif", ".tiff", ".ssd", ".json", ".xlsx", ".fgb", ".sqlite", ".kml", ".nc")


def default_outputs(task: Task) -> list[Parameter]:
    """Those of the dialog; and the model, which the other commands start from."""
    return [output for output in task.outputs if output.default or output.name == "MODEL"]


def main_output(task: Task) -> Parameter | None:
    """The one that `--out` may name as a file. Optional tables beside it are then left out."""
    made = [o for o in default_outputs(task) if not (o.optional and o.kind == "vector_output")]
    return made[0] if len(made) == 1 else None


def file_name(task: Task, output: Parameter) -> str:
    stem = output.file_stem or (task.id if output.name == "OUTPUT" else output.keyword)
    if output.kind == "file_output":
        return stem + output.holds[output.holds.rindex(".") : -1]
    if output.kind == "raster_output":
        return f"{stem}.tif"
    return f"{stem}.csv" if output.holds == TABLE else f"{stem}.gpkg"


def destinations(task: Task, out: Path, also: Sequence[str]) -> dict[str, Path]:
    """By the outputs' names, in lower case."""
    wanted = default_outputs(task) + [output for output in task.outputs if output.keyword in also]
    main, ending = main_output(task), out.suffix.lower()
    is_file = ending in _TABLE_ENDINGS + _PAGE_ENDINGS + _OTHER_ENDINGS and not out.is_dir()
    paths = {o.keyword: (out.parent if is_file else out) / file_name(task, o) for o in wanted}
    if not (is_file or out.is_file()):
        return paths
    if main is None:
        raise InputError(f"'{out}' names a file, but several are written. Give --out a folder.")
    endings = _TABLE_ENDINGS if main.kind == "vector_output" else _PAGE_ENDINGS
    if ending not in endings:
        raise InputError(
            f"'{out}' is no format for this output. Give a folder, or a file that ends in "
            f"{', '.join(endings)}."
        )
    return {**{word: paths[word] for word in also}, main.keyword: out}
