"""From Processing's values to those that a task takes. In the main thread."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ...core.inputs.rasters.bands import band_items
from ...core.tasks.parameters import LISTS, TABLE, Parameter, as_texts
from ...core.tasks.task import Job, Task
from .features import open_layer, open_layers
from .projections import QgisProjections
from .tables import LayerTable
from .values import Values

# By the kind of parameter.
_READERS: dict[str, Callable[[Values, str], Any]] = {
    "raster": lambda values, name: next(iter(values.rasters(name)), None),
    "rasters": Values.rasters,
    "number": Values.number,
    "whole": lambda values, name: round(values.number(name)),
    "flag": Values.flag,
    "field": Values.text,
    "fields": Values.fields,
    "text": Values.text,
    "texts": lambda values, name: as_texts(values.raw(name)),
    "bands": lambda values, name: band_items(values.raw(name)) or None,
    "file": Values.file,
}


def read_job(task: Task, values: Values) -> Job:
    """Its layers and rasters are then safe to read from another thread."""

    def value_of(parameter: Parameter) -> Any:
        name, kind = parameter.name, parameter.kind
        if not (values.is_set(name) or parameter.is_required):
            return [] if kind in LISTS else None
        if kind == "choice":
            return parameter.words[values.choice(name)]
        if kind == "sources":
            return open_layers(values, parameter)
        if kind != "source":
            return _READERS[kind](values, name)
        if parameter.holds == TABLE:
            return LayerTable(values, name)
        return open_layer(values, parameter, task.fields_of(parameter, value_of))

    return Job(
        {parameter.name: value_of(parameter) for parameter in task.inputs},
        [output.name for output in task.outputs if values.is_wanted(output.name)],
        QgisProjections(values.context.transformContext()),
    )


def with_placeholders(task: Task, values: Values) -> dict[str, Any]:
    """For Processing's own check, which calls a text file that only the core reads not found."""
    sources = [parameter for parameter in task.inputs if parameter.kind == "source"]
    return {
        **values.parameters,
        **{
            table.name: values.parameters.get(sources[0].name)
            for table in sources
            if table.holds == TABLE and values.unloadable_text(table.name)
        },
    }
