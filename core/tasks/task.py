"""What a task is, what a front end hands it, and what it hands back."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

from ..inputs.sources import Projections
from ..run_log import RunLog
from .parameters import Parameter
from .products import Image, Product, Table

if TYPE_CHECKING:
    from .fitted import Fitted


@dataclass(frozen=True)
class Log:
    """Keeps and passes on each line of a growing log, once."""

    inform: Callable[[str], object] = lambda line: None
    warn: Callable[[str], object] = lambda line: None
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __call__(self, run_log: RunLog) -> None:
        for line in (*run_log.facts, *run_log.notes):
            if line not in self.lines:
                self.lines.append(line)
                self.inform(line)
        for line in run_log.warnings:
            if line not in self.warnings:
                self.warnings.append(line)
                self.warn(line)


@dataclass(frozen=True)
class Job:
    """One run of a task. `job["LEVEL"]` is a parameter's value, as `parameters.py` describes it."""

    values: Mapping[str, Any]
    wanted: Collection[str]  # the names of the outputs that will be written
    projections: Projections
    log: Log = field(default_factory=Log)

    def __getitem__(self, name: str) -> Any:
        return self.values[name]


@dataclass(frozen=True)
class Outcome:
    """Each part is made when a front end asks for it, so one that fails costs no other."""

    products: Mapping[str, Callable[[], Product]]  # by the outputs' names, in the order to write
    numbers: Callable[[], dict[str, float]] = dict
    summary: Callable[[], str] = str  # the last lines of the log
    fit: Fitted | None = None  # for Python, which asks it further questions

    def table(self, name: str) -> Table:
        return cast(Table, self.products[name]())

    def image(self, name: str) -> Image:
        return cast(Image, self.products[name]())


@dataclass(frozen=True)
class Task:
    """One algorithm. Every front end calls `check`, then `run`, and writes the wanted products."""

    id: str
    title: str
    help: tuple[str, ...]
    parameters: list[Parameter]
    run: Callable[[Job], Outcome]
    # Quick refusals. The dialog waits for these, so they only preview the layers.
    check: Callable[[Job], object] = lambda job: None
    numbers: dict[str, str] = field(default_factory=dict)  # their labels

    @property
    def inputs(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if not parameter.is_output]

    @property
    def outputs(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.is_output]

    def fields_of(self, layer: Parameter, value_of: Callable[[Parameter], Any]) -> list[str]:
        """The fields of a layer that the other parameters name."""
        values = [value_of(each) for each in self.inputs if each.parent == layer.name]
        return [name for v in values if v for name in ([v] if isinstance(v, str) else v)]
