"""ssd:hotspots: the places of high or low risk in a saved model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..inputs.sources import Features
from ..inputs.study import CrossSection
from ..progress import stage
from ..report.places_report import places_report
from ..results.hotspots import SIDES, ByPeriod, HotspotSettings
from ..results.places import Places
from ..run_log import RunLog
from . import parameters as p
from .fitted import read_fit
from .labels import for_readers
from .maps import map_parameters
from .parameters import Parameter
from .products import Page, Ranks, Table
from .task import Job, Outcome, Task

_SMALL = 0.004  # of the region


def read_settings(job: Job) -> HotspotSettings:
    return HotspotSettings(job["FALSE_SHARE"], job["SIDE"])


def read_zones(job: Job) -> Features | None:
    return job["ZONES"] and job["ZONES"].read().named_by(job["ZONE_NAME_FIELD"])


def are_small(shapes: Sequence[Any], data: CrossSection) -> bool:
    surfaces = [shape.area for shape in shapes]
    return bool(surfaces and np.median(surfaces) < _SMALL * data.outlines.areas().sum())


def table_of(found: ByPeriod) -> Table:
    latest, shapes = found.latest, found.geometries
    data = latest.maps.fit.data
    return Table(
        found.title,
        found.columns,
        Ranks(latest.settings.side, isinstance(latest, Places), are_small(shapes, data)),
        found.periods,
        shapes=[shape.wkb for shape in shapes],
        crs=data.grid.crs,
    )


def run(job: Job) -> Outcome:
    fit, settings, run_log = read_fit(job), read_settings(job), RunLog()
    fit.refuse_what_if("Finding hotspots")
    with stage(0.05, 0.4):
        if (zones := read_zones(job)) is None:
            places = fit.results.places(settings)
        else:
            places = fit.results.places_among(zones, settings, job.projections, run_log)
    with stage(0.4, 1):
        hotspots = fit.results.hotspots(settings)
    run_log.warnings.extend(hotspots.warnings())
    job.log(run_log)

    def report() -> Page:
        said = RunLog(warnings=list(dict.fromkeys([*fit.warnings, *job.log.warnings])))
        return Page(places_report(places, hotspots, fit.subject, for_readers(said)))

    def numbers() -> dict[str, float]:
        return {
            "HOTSPOT_COUNT": len(hotspots.latest),
            "POPULATION_SHARE": hotspots.latest.population_share,
            "EXPECTED_FALSE_SHARE": hotspots.latest.false_share,
            "PLACE_COUNT": len(places.latest),
            "PLACE_POPULATION_SHARE": places.latest.population_share,
        }

    return Outcome(
        {
            "PLACES": lambda: table_of(places),
            "OUTPUT": lambda: table_of(hotspots),
            "REPORT": report,
        },
        numbers,
        lambda: f"{places.summary()}\n{hotspots.summary()}",
        fit,
    )


def place_parameters() -> list[Parameter]:
    return [
        p.source(
            "ZONES",
            "Places to judge, if not the areas",
            "Any polygons, such as wards or clinics' districts. Each is judged as a whole. If "
            "empty, the places are the areas that were fitted.",
            optional=True,
        ),
        *p.advanced(
            p.field(
                "ZONE_NAME_FIELD",
                "Place name",
                "Names those polygons. If empty, a field of names or codes is guessed.",
                of="ZONES",
            )
        ),
        *map_parameters(saved=True),
        p.number(
            "FALSE_SHARE",
            "Share of flagged people who may be flagged wrongly",
            "As a fraction: with 0.1, at least nine in ten of the flagged people are expected to "
            "live where the rate really is beyond the threshold.",
            HotspotSettings.false_share,
        ),
        p.choice(
            "SIDE",
            "Look for",
            "Places above the threshold, or places below it.",
            SIDES,
            ["High risk", "Low risk"],
        ),
    ]


TASK = Task(
    "hotspots",
    "Find hotspots",
    (
        "Finds and ranks the places of high risk, or of low, in a saved model.",
        "Places are whole areas, or your own polygons, whose rate as a whole is beyond the "
        "threshold. Start with these. Hotspots are patches of cells that ignore boundaries: they "
        "need more evidence, and there may be none even in a place that is surely high.",
        "The surest are flagged first, until the share of flagged people who may be flagged "
        "wrongly is reached. Finding none is a normal result.",
        "Rank 1 has the most extra cases: those beyond what the overall rate would give. A dashed "
        "outline is doubtful: its interval includes the threshold.",
    ),
    [
        p.saved_model(),
        *place_parameters(),
        p.vector_output(
            "OUTPUT",
            "Hotspots",
            "Patches of cells with their rank, the names of the areas that they touch (areas), "
            "their extra cases (excess, excess_lo, excess_hi), the share of their people expected "
            "to be flagged wrongly (false_share), 1 if their interval includes the threshold "
            "(doubtful), and the fields of 'Aggregate to other zones'.",
        ),
        p.optional(
            p.vector_output(
                "PLACES",
                "Places",
                "The areas, or your own polygons, whose rate as a whole is beyond the threshold, "
                "with their name and the fields of the hotspots.",
            )
        ),
        p.in_dialog(
            p.report_output("One page with the places on a map and in a table, and the hotspots.")
        ).saved_as("places"),
    ],
    run,
    check=read_settings,
    numbers={
        "HOTSPOT_COUNT": "Number of hotspots",
        "POPULATION_SHARE": "Share of the population in them",
        "EXPECTED_FALSE_SHARE": "Expected share of those flagged wrongly",
        "PLACE_COUNT": "Number of places",
        "PLACE_POPULATION_SHARE": "Share of the population in the places",
    },
)
