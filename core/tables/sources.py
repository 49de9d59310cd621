"""What a join asks of whoever reads tables, and everything that describes one join."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ..account import Account
from ..inputs.fields.marks import NO_MARKS, Marks
from ..inputs.sources import Features, Raster


class Table(Protocol):
    @property
    def name(self) -> str: ...

    def rows(self, wanted: Sequence[str], account: Account) -> Iterator[Sequence[Any]]:
        """Every row from the top, the header among them. None for NULL.

        `wanted` are names in the header, by which a text file's separator can be told.
        """


@dataclass(frozen=True)
class ColumnTable:
    name: str
    fields: Sequence[str]
    columns: Sequence[Iterable[Any]]

    def rows(self, wanted: Sequence[str], account: Account) -> Iterator[Sequence[Any]]:
        yield self.fields
        yield from zip(*self.columns)


@dataclass(frozen=True)
class JoinInputs:
    areas: Features
    id_field: str
    table: Table
    table_id_field: str
    count_field: str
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

    @property
    def fields(self) -> list[str]:
        """Of the table."""
        chosen = self.table_id_field, self.count_field, self.population_field, self.period_field
        return [field for field in (*chosen, *self.stratum_fields) if field]
