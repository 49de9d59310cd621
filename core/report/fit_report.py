"""The report of a fit: the finding first, then the evidence, then how to repeat it."""

from __future__ import annotations

import numpy as np

from ..arrays import weighted_quantiles
from ..assessment.diagnostics import NEIGHBOURS, Moran, diagnose
from ..fitting.fit import PeriodFit
from ..inputs.sources import Features
from ..model import correlations
from ..results.columns import Columns
from ..results.maps import MAIN_RASTERS, Maps
from ..run_log import RunLog
from ..within.posterior import Posterior
from ..wording import amount, counted, percent
from . import figures
from .common import base_of_risk, data_section, readable, repeat_section, unit_note, warnings_box
from .effects import effect_findings, effects_section
from .html import Html, figure, page, paragraph, section, table, tag
from .located import SMOOTHING_ALONE, has_detail, located_cases, located_section
from .opening import before_and_after, highest_areas, highest_small_areas, observed_values
from .palettes import palette_for
from .surprises import surprises_section
from .targeting import targeting_section


def fit_report(
    rasters: Maps, run_log: RunLog | None = None, small: tuple[Features, Columns] | None = None
) -> str:
    """`small` are the small areas and their estimates, where those are what was asked for."""
    maps, fit = readable(rasters), rasters.fit
    run_log, algorithm = (
        run_log or fit.whole.study.run_log,
        "smallareas" if small else "disaggregate",
    )
    subject = (
        f"{fit.whole.provenance.get('COUNT_FIELD', '')} in {fit.whole.provenance.get('INPUT', '')}"
    )
    return page(
        f"{maps.words.mapped.capitalize()} map: {subject}",
        _headline(maps, rasters),
        _sure_areas(maps),
        warnings_box(run_log),
        before_and_after(maps),
        highest_areas(maps),
        highest_small_areas(maps, rasters, *small) if small else Html(),
        _finding(maps),
        targeting_section(maps),
        _maps_section(maps),
        effects_section(maps),
        located_section(maps),
        _spatial_section(maps),
        _fit_section(maps),
        surprises_section(fit.whole),
        data_section(run_log),
        repeat_section(f"ssd:{algorithm}", rasters.run_settings(), fit.settings.variant),
    )


def _headline(maps: Maps, rasters: Maps) -> Html:
    low, high = weighted_quantiles(maps.values("risk"), maps.cell_people, [0.05, 0.95])
    return paragraph(
        tag("b", f"The overall {maps.words.value} is {amount(maps.overall)}{maps.per}"),
        f". For nine tenths of the {maps.words.population}, the estimate is between "
        f"{amount(low)} and {amount(high)}{maps.per}.",
        base_of_risk(maps),
        unit_note(maps, rasters),
    )


def _finding(maps: Maps) -> Html:
    words, people, counts = maps.words, maps.cell_people, maps.fit.family.is_extensive
    exceedance = maps.values("exceedance")
    above, below = (
        _share(people[where].sum() / people.sum())
        for where in (exceedance > 0.95, exceedance < 0.05)
    )
    unsure = _share(people[(exceedance >= 0.2) & (exceedance <= 0.8)].sum() / people.sum())
    lower, upper = maps.values("lower"), maps.values("upper")
    if counts:
        ratio = weighted_quantiles(upper / np.maximum(lower, 1e-200), people, [0.5])[0]
        width = f"has an upper bound {amount(ratio, 2)} times its lower one"
    else:
        width = f"is {amount(weighted_quantiles(upper - lower, people, [0.5])[0])} wide"
    return tag(
        "div",
        paragraph(
            f"Less is known of any one place inside an area. Cell by cell (a cell is one pixel of "
            f"the map), {above} of the {words.population} can be found where the {words.value} "
            f"is very likely above, and {below} where it is very likely below. For {unsure}, the "
            f"data do not say which. A typical cell's {maps.level} interval {width}.",
        ),
        *effect_findings(maps),
        paragraph(_source_of_detail(maps)),
        css="finding",
    )


def _sure_areas(maps: Maps) -> Html:
    """Said first: that no cell is surely high does not mean that no area is."""
    people = maps.fit.data.population
    sure = maps.exceedance(maps.fit.levels.marginals) > maps.sure
    held = f", with {percent(people[sure].sum() / people.sum())} of the {maps.words.population},"
    areas = counted(int(sure.sum()), "area") + held if sure.any() else "no area"
    return paragraph(
        tag(
            "b",
            f"In {areas} the {maps.words.value} as a whole is surely above {maps.threshold_text}",
        ),
        f" (a chance over {maps.sure:g}).",
    )


def _source_of_detail(maps: Maps) -> str:
    if cases := located_cases(maps):
        return (
            f"The detail inside areas comes from {cases:,.0f} located cases, the covariates and "
            "smoothness."
        )
    if not has_detail(maps):
        return (
            f"Nothing was observed inside an area. {SMOOTHING_ALONE} {_how_far_carried(maps.fit)}"
        )
    return (
        "Nothing was observed inside an area. The detail there comes from the covariates and from "
        f"smoothness. {_how_far_carried(maps.fit)}"
    )


def _how_far_carried(fit: PeriodFit) -> str:
    detail = fit.settings.detail
    if detail == 0:
        return "As the detail is set to 0, no pattern between areas is carried into them."
    if detail == 1 or not isinstance(fit.whole.posterior, Posterior):
        return "A pattern seen between areas is assumed to hold within them."
    if detail is not None:
        return f"A pattern seen between areas is carried into them at {detail:.0%} of its strength."
    return (
        "A pattern seen between areas is taken to hold only partly within them, as real finer "
        "counts have shown, and the intervals allow for not knowing how far."
    )


def _maps_section(maps: Maps) -> Html:
    value = maps.words.value
    captions = {
        "lower": f"The {value} is unlikely to be lower than this. Same colours as the estimate.",
        "upper": f"The {value} is unlikely to be higher than this. Same colours as the estimate.",
        "exceedance": "Dark red is very likely above, striped dark blue very likely below, and "
        "grey undecided.",
    }
    pictures, rows = [], []
    for name in MAIN_RASTERS:
        image = maps.image(name)
        if name in captions:
            png = figures.map_picture(image, palette_for(maps, name, image), maps.fit.data)
            pictures.append(figure(png, maps.title(name), captions[name]))
        show = "{:.3f}".format if name == "exceedance" else amount
        values = image[np.isfinite(image)]
        spread = values.min(), np.median(values, overwrite_input=True), values.max()
        rows.append((maps.title(name), *map(show, spread)))
    extremes = table(("Over all cells", "Lowest", "Median", "Highest"), rows)
    return section("Maps of how sure it is", *pictures, tag("figure", extremes))


def _spatial_section(maps: Maps) -> Html:
    fit, estimates = maps.fit, maps.fit.whole.posterior.estimates
    correlation = correlations.BY_NAME[fit.settings.correlation]
    scale, unit = (1000, "km") if fit.data.grid.crs else (1, "layer units")
    halved = correlations.reach(correlation, 0.5) * estimates.range
    distances = np.linspace(0, correlations.reach(correlation, 0.02) * estimates.range, 200)
    png = figures.correlation_picture(
        distances / scale, correlation(distances / estimates.range), unit
    )
    on_scale = maps.words.predictor
    local = (
        "each area's own effect"
        if fit.settings.variant == "calibrated"
        else "each cell's own error"
    )
    rows = [
        (
            "Reach (range)",
            f"{amount(estimates.range / scale)} {unit}",
            "the scale of the correlation function",
        ),
        (
            "Strength of the pattern (spatial SD)",
            amount(estimates.spatial_sd),
            f"of the smooth field, in the {on_scale}",
        ),
        (
            "Variation without pattern (error SD)",
            amount(estimates.error_sd),
            f"of {local}, in the {on_scale}",
        ),
    ]
    return section(
        "Spatial pattern",
        paragraph(
            "What the covariates leave unexplained is alike in places close together. Its "
            f"correlation falls to one half at about {amount(halved / scale, 2)} {unit}."
        ),
        table(("Parameter", "Estimate", "Meaning"), rows),
        figure(
            png,
            "Fitted correlation against distance",
            "At the estimated range, which area totals fix only roughly.",
        ),
    )


def _fit_section(maps: Maps) -> Html:
    found, words = diagnose(maps.fit), maps.words
    verdict = (
        "Neighbouring areas still err in the same direction, so the model misses some pattern. "
        "Try another covariate, or more anchor points."
        if found.residual.p_value < 0.05
        else "The model leaves no sign of a pattern among neighbouring areas."
    )
    rows = [
        (
            "Error in predicting each area from the others (LOOIC)",
            f"{found.looic:,.1f} (standard error {found.looic_se:,.1f})",
        ),
        (f"Likeness of neighbours' observed {words.value}s (Moran's I)", _moran(found.raw)),
        ("Likeness of neighbours' errors (residual Moran's I)", _moran(found.residual)),
    ]
    return section(
        "How well it fits",
        paragraph(verdict),
        table(("Measure", "Value"), rows),
        paragraph(
            "These are for comparing models of the same areas. A lower error is better, and a "
            "difference under about 4 means little. Likeness is with each area's "
            f"{NEIGHBOURS} nearest neighbours: 0 is none, and a small p means more than chance "
            "gives. That of the errors is slightly negative in a good model.",
        ),
        _left_out_figure(maps),
    )


def _left_out_figure(maps: Maps) -> Html:
    """Of rates: counts would follow the areas' sizes along the diagonal, whatever the model."""
    fit, observed, value = maps.fit, observed_values(maps), maps.words.value
    known, left_out = np.isfinite(observed), fit.left_out
    if not known.any():
        return Html()
    predicted = fit.link.inverse(left_out.mean)  # the median, as in the table of surprises
    png = figures.left_out_picture(
        predicted[known] * maps.settings.rate_per,
        observed[known],
        fit.data.population[known],
        value,
        roots=fit.family.is_extensive,
    )
    return figure(
        png,
        f"Observed against left-out {value}s{maps.per}",
        "Each area is predicted with its own value left out. Larger points have more "
        f"{maps.words.members}, and scatter less by chance. It tests whole areas, and not the "
        "detail inside them."
        + " Suppressed counts are not drawn."
        * bool(fit.data.outcomes.censored.any()),
    )


def _moran(moran: Moran) -> str:
    return f"{moran.statistic:.2f} (p = {moran.p_value:.3f})"


def _share(fraction: float) -> str:
    return percent(fraction) if fraction else "none"
