"""ssd:jointable: from boundaries and a table to areas that are ready to fit."""

from __future__ import annotations

from ..inputs.sources import Features
from ..progress import stage
from ..report.palettes import sequential
from ..settings import ABSENT_ROWS
from ..tables.checks import check_join
from ..tables.join import EXPECTED_TITLE, join, no_raster
from ..tables.sources import PERIOD_LENGTHS, JoinInputs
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
        population_field=job["POPULATION_TABLE_FIELD"] or job["POPULATION_FIELD"],
        stratum_fields=job["STRATUM_FIELDS"],
        period_field=job["PERIOD_FIELD"],
        absent_rows=job["ABSENT_ROWS"],
        population_raster=job["POPULATION_RASTER"],
        suppressed_range=job["SUPPRESSED_RANGE"],
        marks=read_marks(job),
        reference_table=job["REFERENCE_TABLE"],
        reference_rate_field=job["REFERENCE_RATE_FIELD"],
        reference_per=job["REFERENCE_PER"],
        count_fields=job["COUNT_FIELDS"],
        year_field=job["YEAR_FIELD"],
        period_length=job["PERIOD_LENGTH"] or "written",
        cumulative=bool(job["CUMULATIVE"]),
        corrections=bool(job["CORRECTIONS"]),
        parent_field=job["PARENT_FIELD"],
        table_parent_field=job["TABLE_PARENT_FIELD"],
        table_filter=job["TABLE_FILTER"],
        population_table=job["POPULATION_TABLE"],
        covariate_fields=job["COVARIATE_FIELDS"],
    )


def check(job: Job) -> None:
    check_join(read_inputs(job, job["INPUT"].preview()))
    if "EXPECTED_RASTER" in job.wanted and not job["POPULATION_RASTER"]:
        raise no_raster()


def run(job: Job) -> Outcome:
    with stage(0, 1, "Joining the table"):
        areas = job["INPUT"].read()
        joined = join(read_inputs(job, areas), job.projections)
    job.log(joined.run_log)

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
        job.log(joined.run_log)
        metadata = {"TITLE": EXPECTED_TITLE}
        return Image(
            image, grid, metadata, "cases in each cell", lambda: sequential(image).readable("cells")
        )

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
            "The boundaries' codes or names, alone or inside a label. Leave it empty if the table "
            "has a column for each area.",
            of="TABLE",
        ),
        p.field(
            "COUNT_FIELD",
            "Count (cases)",
            "Each row's cases. A suppressed count may be a range, such as 1-9. If empty, and "
            "there are no count fields, each row is one case.",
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


def _shape_parameters() -> list[Parameter]:
    return [
        p.field(
            "COUNT_FIELDS",
            "Count fields, one for each period or area",
            "In place of the count. With an area code in the table, each is a period; without, "
            "each is an area.",
            many=True,
            of="TABLE",
        ),
        p.text(
            "TABLE_FILTER",
            "Use only the rows where",
            "Written as field=value or field!=value, with semicolons between several.",
        ),
        p.optional(
            p.choice(
                "PERIOD_LENGTH",
                "Period length",
                "Groups the dates of the period field into periods of this length.",
                PERIOD_LENGTHS,
                ["As written", *map(str.capitalize, PERIOD_LENGTHS[1:])],
            )
        ),
        p.field(
            "YEAR_FIELD",
            "Year",
            "Each row's year, where the period is only a week, a month or a quarter.",
            of="TABLE",
        ),
        p.optional(
            p.flag(
                "CUMULATIVE",
                "Counts are running totals",
                "An area then has its last total, and a period its total less the one before.",
            )
        ),
        p.optional(
            p.flag(
                "CORRECTIONS",
                "Negative counts are corrections",
                "They take back cases that were reported earlier, and are added with their sign.",
            )
        ),
        p.field(
            "PARENT_FIELD",
            "Larger area in the boundaries",
            "Such as the state, where a code or a name is unique only within it.",
        ),
        p.field(
            "TABLE_PARENT_FIELD",
            "Larger area in the table",
            "Rows then match on both. If only one of the two is chosen, the other has its name.",
            of="TABLE",
        ),
        p.field(
            "COVARIATE_FIELDS",
            "Covariates to keep",
            "They are carried into the output under their own names, and never added up.",
            many=True,
            of="TABLE",
        ),
        p.source(
            "POPULATION_TABLE",
            "Population table",
            "Where the population is not beside the counts. Its area and stratum fields have the "
            "same names as the table's.",
            p.TABLE,
            optional=True,
        ),
        p.field(
            "POPULATION_TABLE_FIELD",
            "Population in the population table",
            "If empty, it is the field that is given as the population.",
            of="POPULATION_TABLE",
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
        "that are ready to fit. A row for each case will do too; and under the advanced settings, "
        "a column for each period or area, or running totals.",
        "Codes are matched whatever happened to their leading zeros, case, spaces and accents. "
        "Total rows are never added to their parts, and suppressed cells add up to a range. The "
        "log lists what is unmatched on both sides.",
        "With strata and their population, it gives expected cases: those that an area would have "
        "if each stratum there had its usual rate. Fit with those as the population, and "
        "the map shows risk, and not where old people live.",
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
        *p.advanced(*_shape_parameters(), *mark_parameters(), *_reference_parameters()),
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
