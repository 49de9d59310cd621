"""One call from Python or the command: its keywords, read as the parameters of its task."""

from __future__ import annotations

import difflib
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ..account import Account
from ..arrays import Array
from ..errors import InputError
from ..files.claims import Claim
from ..inputs.sources import Features, Projections, Raster
from ..settings import check_choice
from ..tables.sources import Table
from ..tasks.parameters import TABLE, Parameter, Task

Listener = Callable[[str, bool], None]  # a line of the account, and whether it is a warning


def reading_options(task: Task) -> dict[str, str]:
    """What QGIS knows from the layer, and a path does not say. With their help."""
    layers = [parameter for parameter in task.inputs if parameter.kind == "source"]
    options = {}
    if layers:
        options["layer"] = f"The layer of the {layers[0].keyword}, in a file that has several."
        options["encoding"] = "The code page of files that are not Unicode, such as cp1250."
    if any(parameter.holds == TABLE for parameter in layers):
        options["sheet"] = "The table's sheet or layer, in a file that has several."
    return options


@dataclass(frozen=True)
class Layer:
    features: Features
    frame: Any = None  # a copy of the GeoDataFrame that they came from

    def subset(self, rows: Array) -> Layer:
        frame = None if self.frame is None else self.frame.iloc[rows]
        return Layer(self.features.subset(rows.tolist()), frame)


class Call:
    """The `Given` of `core.tasks.reading`, and the reader of its layers."""

    def __init__(self, task: Task, keywords: Mapping[str, Any], listener: Listener) -> None:
        self._parameters = {parameter.name: parameter for parameter in task.inputs}
        self._values = _by_name(task, keywords)
        self._listener, self._told = listener, set[str]()
        for parameter in task.inputs:
            # A result stands in for its saved model.
            if (
                parameter.is_required
                and parameter.kind != "file"
                and not self.is_set(parameter.name)
            ):
                raise TypeError(f"'{parameter.keyword}' is required. {parameter.help}")

    def tell(self, account: Account) -> None:
        """Each line of a growing account, once."""
        for line in (*account.facts, *account.notes, *account.warnings):
            if line not in self._told:
                self._told.add(line)
                self._listener(line, line in account.warnings)

    def raw(self, name: str) -> Any:
        value = self._values.get(name)
        if value is None or (isinstance(value, (str, list, tuple)) and not value):
            return self._parameters[name].default if name in self._parameters else None
        return value

    def is_set(self, name: str) -> bool:
        return self.raw(name) is not None

    def is_given(self, name: str) -> bool:
        value = self._values.get(name)
        return bool(value) if isinstance(value, str) else value is not None

    def number(self, name: str) -> float:
        try:
            return float(self.raw(name) or 0)
        except (TypeError, ValueError):
            raise self._unfit(name, "a number") from None

    def optional_number(self, name: str) -> float | None:
        return self.number(name) if self.is_set(name) else None

    def whole(self, name: str) -> int:
        value = self.raw(name)
        if isinstance(value, Integral):
            return int(value)
        if not (math.isfinite(number := self.number(name)) and number.is_integer()):
            raise self._unfit(name, "a whole number")
        return int(number)

    def flag(self, name: str) -> bool:
        if not isinstance(self.raw(name), (Integral, np.bool_, type(None))):
            raise self._unfit(name, "True or False")
        return bool(self.raw(name))

    def choice(self, name: str, options: Sequence[str]) -> str:
        """By its word, or by its number in the dialog."""
        word = str(self.raw(name) or 0)
        word = {str(number): option for number, option in enumerate(options)}.get(word, word)
        check_choice(name.lower().replace("_", " "), word, options)
        return word

    def text(self, name: str) -> str | None:
        value = self.raw(name)
        if value is None or isinstance(value, (str, Integral)):
            return None if value is None else str(value)
        if self._parameters[name].kind == "field":
            raise self._unfit(name, "the name of one field")
        return ";".join(self.fields(name))

    def fields(self, name: str) -> list[str]:
        return [str(field) for field in listed(self.raw(name))]

    def raster(self, name: str) -> Raster | None:
        rasters = self.rasters(name)
        if len(rasters) > 1:
            raise self._unfit(name, "one raster")
        return rasters[0] if rasters else None

    def rasters(self, name: str) -> list[Raster]:
        from ..files.geodata.labelled import open_raster

        return [open_raster(source) for source in listed(self.raw(name))]

    def layer(self, name: str, wanted: Sequence[str | None] = ()) -> Layer:
        """The task's first layer. `wanted` fields show where a text file's header is."""
        from ..files.geodata.features import read_features

        source, fields = self.raw(name), [field for field in wanted if field]
        features = read_features(source, self.raw("layer"), fields, self.raw("encoding"))
        return Layer(features, None if isinstance(source, (str, os.PathLike)) else source.copy())

    def points(self, name: str) -> Features | None:
        """Or any other shapes. A table may have its coordinates in fields."""
        from ..files.geodata.features import read_point_layer

        return read_point_layer(self.raw(name), self.raw("encoding")) if self.is_set(name) else None

    def table(self, name: str, sheet: str | None = None) -> Table:
        from ..files.geodata.tables import read_table

        return read_table(self.raw(name), sheet, self.raw("encoding"))

    @property
    def projections(self) -> Projections:
        from ..files.geodata.projections import PyprojProjections

        return PyprojProjections()

    def claims(self) -> list[Claim]:
        """The files behind the inputs."""
        from ..files.geodata.origins import file_claims

        return file_claims(
            source
            for name, parameter in self._parameters.items()
            if parameter.kind in ("source", "raster", "rasters", "file")
            for source in listed(self.raw(name))
        )

    def _unfit(self, name: str, wanted: str) -> InputError:
        value = self.raw(name)
        shown = repr(value) if isinstance(value, (str, float)) else f"a {type(value).__name__}"
        return InputError(f"'{self._parameters[name].keyword}' is {shown}. Give {wanted}.")


def listed(items: Any) -> list[Any]:
    """One item needs no list. An array or a frame is one item."""
    if isinstance(items, (str, Mapping)) or not isinstance(items, Iterable):
        return [] if items is None else [items]
    return [items] if getattr(items, "ndim", 1) > 1 else list(items)


def spellings(parameter: Parameter) -> list[str]:
    return list(dict.fromkeys([parameter.keyword, parameter.name.lower()]))


def did_you_mean(word: str, known: Iterable[str]) -> str:
    near = difflib.get_close_matches(word.lower(), list(known), 1)
    return f" Did you mean '{near[0]}'?" if near else ""


def _by_name(task: Task, keywords: Mapping[str, Any]) -> dict[str, Any]:
    names = {word: parameter.name for parameter in task.inputs for word in spellings(parameter)}
    names.update({option: option for option in reading_options(task)})
    values: dict[str, Any] = {}
    for word, value in keywords.items():
        if word not in names:
            raise TypeError(f"Unexpected keyword argument '{word}'.{did_you_mean(word, names)}")
        if value is not None:
            if names[word] in values:
                raise TypeError(f"'{word}' is given twice, under two of its names. Drop one.")
            values[names[word]] = value
    return values
