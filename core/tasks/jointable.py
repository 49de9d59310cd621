"""ssd:jointable: from boundaries and a long table to areas that are ready to fit."""

from __future__ import annotations

from ..inputs.sources import Features
from ..progress import stage
from ..report.palettes import sequential
from ..settings import ABSENT_ROWS
from ..tables.join import EXPECTED_TITLE, check_join, join, no_raster
from ..tables.sources import JoinInputs
from . import parameters as p
from .marks import mark_parameters, read_marks
from .parameters import Parameter
from .products import Image, Outlines, Table
from .task import Job, Outcome, Task


def read_inputs(job: Job, areas: Features) -> JoinInputs:
    return JoinInputs(
        areas,
        job["ID_FIELD"] or "",
        job["TABLE"],
        job["TABLE_ID_FIELD"] or "",
        job["COUNT_FIELD"] or "",
        population_field=job["POPULATION_FIELD"],
        stratum_fields=job["STRATUM_FIELDS"],
        period_field=job["PERIOD_FIELD"],
        absent_rows=job["ABSENT_ROWS"],
        population_raster=job["POPULATION_RASTER"],
        suppressed_range=job["SUPPRESSED_RANGE"],
        marks=read_marks(job),
        reference_table=job["REFERENCE_TABLE"],
        reference_rate_field=job["REFERENCE_RATE_FIELD"],
        reference_per=job["REFERENCE_PER"],
    )


def check(job: Job) -> None:
    check_join(read_inputs(job, job["INPUT"].preview()))
    if "EXPECTED_RASTER" in job.wanted and not job["POPULATION_RASTER"]:
        raise no_raster()


def run(job: Job) -> Outcome:
    with stage(0, 1, "Joining the table"):
        areas = job["INPUT"].read()
        joined = join(read_inputs(job, areas), job.projections)
    job.log(joined.account)

    def areas_with_cases() -> Table:
        boundaries = joined.boundaries
        shapes = [boundaries.areas.geometries[area] for area in joined.area]
        return Table(
            f"{areas.name} with cases",
            joined.columns,
            Outlines(),
            layer=job["INPUT"],
            features=boundaries.feature[joined.area],
            shapes=shapes if boundaries.merged else None,
        )

    def expected_cases() -> Image:
        image, grid = joined.expected_raster()
        job.log(joined.account)
        metadata = {"TITLE": EXPECTED_TITLE}
        return Image(image, grid, metadata, "cases in each cell", lambda: sequential(image))

    return Outcome(
        {
            "OUTPUT": areas_with_cases,
            "EXPECTED_RASTER": expected_cases,
            "UNMATCHED": lambda: Table("Unmatched codes", joined.unmatched),
        }
    )


def _table_fields() -> list[Parameter]:
    return [
        p.field(
            "TABLE_ID_FIELD",
            "Area code in the table",
            "The same codes as the boundaries'.",
            optional=False,
            of="TABLE",
        ),
        p.field(
            "COUNT_FIELD",
            "Count (cases)",
            "Each row's cases. A suppressed count may be a range, such as 1-9.",
            optional=False,
            of="TABLE",
        ),
        p.field("POPULATION_FIELD", "Population", "The people that each row is of.", of="TABLE"),
        p.field(
            "STRATUM_FIELDS",
            "Strata",
            "The columns to standardise by, such as age and sex. Any others are added up.",
            many=True,
            of="TABLE",
        ),
        p.field(
            "PERIOD_FIELD",
            "Period",
            "Gives a feature for each area and period. If empty, all periods are added up.",
            of="TABLE",
        ),
    ]


def _reference_parameters() -> list[Parameter]:
    return [
        p.source(
            "REFERENCE_TABLE",
            "Reference rates",
            "A table with the same stratum fields, such as the whole country's. If empty, the "
            "rates are the table's own, over all areas and periods.",
            p.TABLE,
            optional=True,
        ),
        p.field(
            "REFERENCE_RATE_FIELD",
            "Reference rate field",
            "Each stratum's rate. If empty, the reference table has the same count and population "
            "fields as the table.",
            of="REFERENCE_TABLE",
        ),
        p.number("REFERENCE_PER", "Reference rates are per", "How many people, such as 100000.", 1),
    ]


TASK = Task(
    "jointable",
    "Join a table to areas",
    (
        "Turns boundaries and a long table, with a row for each area, year, age or sex, into areas "
        "that are ready to fit.",
        "Codes are matched whatever happened to their leading zeros, case and spaces. Total rows "
        "are never added to their parts, and suppressed cells add up to a range. The log lists "
        "what is unmatched on both sides.",
        "With strata and their population, it gives indirectly standardised expected cases. Fit "
        "with those as the population, and the map shows risk, and not where old people live.",
    ),
    [
        p.source(
            "INPUT", "Boundaries", "The areas' polygons. Those that share a code are merged."
        ).called("areas"),
        p.field("ID_FIELD", "Area code in the boundaries", "Names each area once.", optional=False),
        p.source(
            "TABLE",
            "Table",
            "A CSV file, a spreadsheet or any other table, with rows for each area.",
            p.TABLE,
        ),
        *_table_fields(),
        p.raster(
            "POPULATION_RASTER",
            "Population raster, a band for each stratum",
            "For the raster of expected cases, and for the population if the table has none. "
            "A band's description names its stratum, such as 0-39|f.",
        ),
        p.choice(
            "ABSENT_ROWS",
            "An area with no row is",
            "Choose zero only if the table leaves out the areas that had no cases.",
            ABSENT_ROWS,
            ["Missing", "Zero"],
        ),
        *p.advanced(*mark_parameters(), *_reference_parameters()),
        p.vector_output(
            "OUTPUT",
            "Areas with cases",
            "A feature for each area and period, with cases, and where they apply population, "
            "expected, smr and period. cases is text if some are ranges.",
        ).saved_as("joined"),
        p.raster_output(
            "EXPECTED_RASTER",
            "Expected cases raster",
            "Expected cases in each cell, to use as the population raster of a fit.",
            by_default=False,
        ),
        p.vector_output(
            "UNMATCHED",
            "Unmatched codes",
            "A table of every code that is on one side only: only_in, code and cases.",
            p.TABLE,
            by_default=False,
        ),
    ],
    run,
    check,
)
