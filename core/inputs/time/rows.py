"""Long or wide data, as one row for each area and period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ...run_log import RunLog
from ...settings import ModelSettings
from ...wording import quoted
from ..areas.attributes import refuse
from ..fields.cells import is_missing, text_of
from ..sources import Features, Inputs, guess_name_field
from .axis import TimeAxis
from .numbered import spell_out
from .periods import Period, Timeline, read_timeline


@dataclass(frozen=True)
class Timing:
    """Which period each count is of, and how many more to forecast."""

    period_field: str | None = None
    count_fields: Sequence[str] = ()
    forecast: int = 0

    @property
    def provenance(self) -> dict[str, str]:
        given = self.period_field, "; ".join(self.count_fields), str(self.forecast)
        return {k: v for k, v in zip(("PERIOD_FIELD", "COUNT_FIELDS", "FORECAST"), given) if v}


@dataclass(frozen=True)
class Rows:
    layer: Features  # the user's
    inputs: Inputs  # whose areas are the rows
    source: Array  # this and the next, of each row: its feature in `layer`
    period: Array
    periods: tuple[Period, ...] = ()  # forecasts last; none where the data name no period
    observed: int = 1  # how many periods have data

    @property
    def labels(self) -> list[str]:
        return [period.label for period in self.periods[: self.observed]] or [""]

    @property
    def most_areas(self) -> int:
        """In any one period."""
        return int(np.bincount(self.period, minlength=1).max())

    @property
    def times(self) -> Array:
        return np.array([period.time for period in self.periods[: self.observed]] or [0.0])


def read_rows(
    inputs: Inputs, timing: Timing | None, settings: ModelSettings, run_log: RunLog
) -> Rows:
    """Reads no geometry and no raster. With no `timing`, all features are of one period."""
    if timing is None:
        features = np.arange(len(inputs.areas.ids))
        return Rows(inputs.areas, inputs, features, np.zeros_like(features))
    check_timing(inputs, timing)
    layer = inputs.areas
    if not len(layer.ids):
        raise InputError(f"Layer '{layer.name}' has no features. Check its filter and selection.")
    if timing.period_field:
        timeline, labels = _of_field(layer, timing.period_field, run_log)
    else:
        timeline = _of_count_fields(timing.count_fields, run_log)
        labels = [field for field in timing.count_fields for _ in layer.ids]
    periods, observed = timeline.periods(timing.forecast), len(timeline.labels)
    _check_periods(observed, len(labels), timing, settings)
    if timing.forecast:
        _say_if_no_season(periods, run_log)
    number = {period.label: k for k, period in enumerate(periods[:observed])}
    period = np.array([number[label] for label in labels])
    source = np.arange(len(labels)) % len(layer.ids)

    # Over all periods, no name is unique, and a row number would pass for a better one.
    fullest = layer.subset(source[period == np.bincount(period).argmax()].tolist())
    layer = layer.named_by(layer.name_field or guess_name_field(fullest.columns))
    rows, count_field = layer.subset(source.tolist()), inputs.count_field
    if timing.count_fields:
        fields = timing.count_fields
        count_field = fields[0] if len(fields) == 1 else f"{fields[0]} ... {fields[-1]}"
        counts = [value for field in fields for value in layer.column(field)]
        rows = replace(rows, columns={**rows.columns, count_field: counts})
    if observed > 1:
        rows = replace(rows, ids=[f"{id_} in {label}" for id_, label in zip(rows.ids, labels)])
    else:
        run_log.warnings.append(
            f"There is only one period, {labels[0]}, so no change is mapped. If there should be "
            "more, check the period field and the layer's filter."
        )
    long = replace(inputs, areas=rows, count_field=count_field)
    return Rows(layer, long, source, period, tuple(periods), observed)


def check_timing(inputs: Inputs, timing: Timing) -> None:
    long, wide = (inputs.count_field, timing.period_field), timing.count_fields
    if any(long) if wide else not all(long):
        raise InputError(
            "Give either a count and a period field (COUNT_FIELD and PERIOD_FIELD), where each "
            "area has a feature for each period; or else a count field for each period "
            "(COUNT_FIELDS), and neither of the others."
        )
    if not 0 <= timing.forecast <= limits.MAX_FORECAST:
        raise InputError(
            f"A forecast of {timing.forecast:,} periods is asked for; the limit is 0 to "
            f"{limits.MAX_FORECAST}. Try 1."
        )


def _check_periods(periods: int, rows: int, timing: Timing, settings: ModelSettings) -> None:
    if rows > limits.MAX_AREA_PERIODS:
        raise InputError(
            f"There are {rows:,} counts in all periods; the limit is {limits.MAX_AREA_PERIODS:,}. "
            "Use fewer or longer periods, or a part of the region."
        )
    if periods == 1 and timing.forecast:
        raise InputError(
            "One period shows nothing of how the risk changes, so there can be no forecast. Give "
            "more periods, or set the forecast to 0."
        )
    if periods > 1 and settings.variant == "published":
        raise InputError(
            "The published variant has no periods: the paper models one. Choose the calibrated "
            "variant."
        )


def _say_if_no_season(periods: Sequence[Period], run_log: RunLog) -> None:
    time = TimeAxis.of(periods)
    if time.divides_the_year and not time.shows_season:
        run_log.warnings.append(
            "The series is shorter than two years, which is too short to tell a season from a "
            "trend. The forecast knows no season, and may be far off if there is one. Give two "
            "years or more."
        )
    elif not periods[0].start:
        run_log.warnings.append(
            "The periods have no dates, so the forecast knows no season, and takes each period "
            "for a year. Name them with their years, such as 2020, 2020-03 or 2020-W07."
        )


def _check_count(labels: Sequence[str], cause: str) -> None:
    if len(labels) > limits.MAX_PERIODS:
        raise InputError(
            f"{cause} {len(labels):,} periods, such as {quoted(labels, 3)}; the limit is "
            f"{limits.MAX_PERIODS:,}. Add the counts up into longer periods, such as months or "
            "years, or keep the latest ones."
        )


def _of_field(layer: Features, field: str, run_log: RunLog) -> tuple[Timeline, list[str]]:
    labels = [" ".join(text_of(value).split()) for value in layer.column(field)]
    labels = [label.removesuffix(" 00:00:00") for label in labels]
    different = list(dict.fromkeys(labels))
    _check_count(different, f"{layer.where(field)} has")
    blank = set(filter(is_missing, different))
    refuse(
        layer,
        np.flatnonzero([label in blank for label in labels]),
        f"has no period in '{field}'",
        "Give them one, or filter them out.",
    )
    spelt = dict(zip(different, spell_out(different, field, layer.where(field), run_log)))
    labels, different = [spelt[label] for label in labels], list(dict.fromkeys(spelt.values()))
    timeline = read_timeline(different)
    if timeline is None and len(different) > 1:
        raise InputError(
            f"{layer.where(field)} has periods that cannot be put in order: "
            f"{quoted(different, 12)}. Write them all in one way that leaves no doubt, such as "
            "2020, 2019/20, 2020-Q1, 2020-03, 2020-W07 or 2020-03-31, or number them."
        )
    return timeline or Timeline(different, [0]), labels


def _of_count_fields(fields: Sequence[str], run_log: RunLog) -> Timeline:
    _check_count(fields, "The count fields give")
    if len(set(fields)) < len(fields):
        raise InputError("A count field is listed twice. List each period once, in order.")
    timeline = read_timeline(fields)
    if timeline is not None and list(timeline.times) == sorted(timeline.times):
        return timeline
    # Numbers without dates may wrap round, as weeks do at New Year.
    if timeline is not None and timeline.unit is not None:
        raise InputError(
            f"The count fields are not in the order of their dates: {quoted(fields, 12)}. List "
            "them from the earliest to the latest."
        )
    if len(fields) > 1:
        run_log.notes.append("The count fields are taken as evenly spaced, in the order given.")
    return Timeline(fields, range(len(fields)))
