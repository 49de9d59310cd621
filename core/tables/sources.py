"""What a join asks of whoever reads tables, and everything that describes one join."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ..inputs.fields.marks import NO_MARKS, Marks
from ..inputs.sources import Features, Raster
from ..inputs.time.calendar import LENGTHS
from ..run_log import RunLog

PERIOD_LENGTHS = ("written", *LENGTHS)


class Table(Protocol):
    @property
    def name(self) -> str: ...

    def rows(self, wanted: Sequence[str], run_log: RunLog) -> Iterator[Sequence[Any]]:
        """Every row from the top, the header among them. None for NULL.

        `wanted` are names in the header, by which a text file's separator can be told.
        """


@dataclass(frozen=True)
class ColumnTable:
    name: str
    fields: Sequence[str]
    columns: Sequence[Iterable[Any]]

    def rows(self, wanted: Sequence[str], run_log: RunLog) -> Iterator[Sequence[Any]]:
        yield self.fields
        yield from zip(*self.columns)


@dataclass(frozen=True)
class JoinInputs:
    areas: Features
    id_field: str
    table: Table
    table_id_field: str = ""  # empty where each of `count_fields` is an area
    count_field: str = ""  # empty where there are `count_fields`, or each row is a case
    population_field: str | None = None
    stratum_fields: Sequence[str] = ()
    period_field: str | None = None
    absent_rows: str = "missing"
    population_raster: Raster | None = None
    suppressed_range: str | None = None
    marks: Marks = NO_MARKS
    reference_table: Table | None = None
    reference_rate_field: str | None = None
    reference_per: float = 1.0
    count_fields: Sequence[str] = ()
    year_field: str | None = None
    period_length: str = "written"
    cumulative: bool = False
    corrections: bool = False
    parent_field: str | None = None
    table_parent_field: str | None = None
    table_filter: str | None = None
    population_table: Table | None = None
    covariate_fields: Sequence[str] = ()

    @property
    def fields(self) -> list[str]:
        """Of the table."""
        chosen = (
            self.table_id_field,
            self.count_field,
            self.own_population_field,
            self.period_field,
            self.year_field,
            self.table_parent_field,
            *self.stratum_fields,
            *self.covariate_fields,
            *self.count_fields,
        )
        return [field for field in chosen if field]

    @property
    def own_population_field(self) -> str | None:
        """Where it is in the table of counts."""
        return None if self.population_table else self.population_field

    @property
    def is_line_list(self) -> bool:
        """Whether each row is one case."""
        return not (self.count_field or self.count_fields)
