"""Colour classes for the report and the map layers, all safe for colour-blind readers."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..arrays import Array
from ..distributions import Marginals
from ..progress import checkpoint
from ..results.change import CHANGE_RASTERS, ChangeMaps
from ..results.maps import Maps
from ..results.results import Results
from ..wording import readable_per

VIRIDIS = (
    "#440154",
    "#472d7b",
    "#3b528b",
    "#2c728e",
    "#21918c",
    "#28ae80",
    "#5ec962",
    "#addc30",
    "#fde725",
)
_BLUE_TO_RED = ("#2166ac", "#67a9cf", "#d1e5f0", "#eeeeee", "#fddbc7", "#ef8a62", "#b2182b")
_REDS = ("#fff0e6", "#fdd5bd", "#fcae88", "#f4845c", "#dc5038", "#b2182b")
_BLUES = ("#2166ac", "#4189c0", "#6baed6", "#9ecae1", "#c6dbef", "#e8f1fa")
# For what is no risk, and must not be taken for one.
GREYS = ("#f0f0f0", "#d0d0d0", "#a8a8a8", "#808080", "#555555", "#252525")
# Of a sure place, and of a doubtful one.
PLACE_COLOURS = {"high": ("#d7191c", "#f9b9a5"), "low": ("#0571b0", "#b3d6e8")}
MOST_NUMBERED = 10  # places on a map
_FADES = (0, 0.25, 0.45, 0.65, 0.85)
_MOST_SAMPLED = 50_000
_SPANNED = 0.97


@dataclass(frozen=True)
class Palette:
    breaks: tuple[float, ...]
    colours: tuple[str, ...]  # one more than the breaks
    striped: int = 0  # in the report, this many lowest classes: blue and red print alike in grey
    fades: tuple[float, ...] = ()  # over the risk map, how much of its colour each class hides
    meanings: tuple[str, ...] = ()  # of the classes, in words
    factor: float = 1  # a legend multiplies the breaks by this,
    per: str = ""  # and says so by this

    @property
    def break_labels(self) -> list[str]:
        return [_in_full(value) for value in self.breaks]

    @property
    def labels(self) -> list[str]:
        ends = [_in_full(float(f"{value * self.factor:.15g}")) for value in self.breaks]
        between = [f"{low} to {high}" for low, high in zip(ends, ends[1:])]
        spans = [span + self.per for span in (f"up to {ends[0]}", *between, f"above {ends[-1]}")]
        return [f"{word} ({span})" for word, span in zip(self.meanings, spans)] or spans

    def readable(self, noun: str = "") -> Palette:
        """Of values for one person or cell, with labels for so many that they are not tiny."""
        per = readable_per(self.breaks[len(self.breaks) // 2])
        return self if per == 1 else replace(self, factor=per, per=f" per {per:,} {noun}".rstrip())


def _in_full(value: float) -> str:
    return np.format_float_positional(value, trim="-") if 1e-6 < abs(value) < 1e9 else f"{value:g}"


EXCEEDANCE = Palette(
    (0.05, 0.2, 0.8, 0.95),
    ("#2166ac", "#92c5de", "#eeeeee", "#f4a582", "#b2182b"),
    striped=2,
    meanings=("very unlikely", "unlikely", "undecided", "likely", "very likely"),
)


def chance_palette(maps: Maps, side: str) -> Palette:
    """Of whole places. The top class holds those that are sure, and no doubtful one."""
    likely = 0.8 if maps.sure > 0.8 else (0.5 + maps.sure) / 2
    return Palette(
        tuple(round(chance, 6) for chance in (1 - maps.sure, 1 - likely, likely, maps.sure)),
        EXCEEDANCE.colours[:: 1 if side == "high" else -1],
        meanings=("surely not", "unlikely", "undecided", "likely", "sure"),
    )


def palette_for(maps: Maps, name: str, image: Array, cells: Marginals | None = None) -> Palette:
    """`cells` are those that the scale must span, if not the maps' own."""
    if name == "exceedance":
        return EXCEEDANCE
    if name == "expected_cases":
        return sequential(image, GREYS).readable("cells")
    if name == "uncertainty":
        return _fading(maps, cells or _sampled_cells(maps))
    if name in ("relative_risk", "spatial_effect"):
        return _diverging(image, ratios=maps.words.no_effect == 1)
    return _in_readable_units(_shared(maps, cells or _sampled_cells(maps)), maps)


def column_palette(maps: Maps, risk: Array) -> Palette:
    return _with_unit(_in_readable_units(sequential(risk), maps), maps)


def _with_unit(palette: Palette, maps: Maps) -> Palette:
    """For a legend that has no line for the unit, under a name that may be a file's."""
    return replace(
        palette, per=palette.per or maps.per or " times expected" * maps.is_over_expected
    )


def _in_readable_units(palette: Palette, maps: Maps) -> Palette:
    """Those of the report, whatever the rasters hold."""
    shown = maps.readable()
    factor = shown.settings.rate_per / maps.settings.rate_per
    return palette if shown is maps else replace(palette, factor=factor, per=shown.per)


def raster_palette(results: Results, name: str, image: Array) -> Palette:
    """One for all periods. `image` is the raster's, if it has no bands."""
    if results.change and name in CHANGE_RASTERS:
        return change_palette(results.change, name)
    if not results.periods:
        return palette_for(results.latest, name, image)
    palette = palette_for(results.latest, name, results.latest.values(name), results.sampled_cells)
    return _with_unit(palette, results.latest) if palette.colours == VIRIDIS else palette


def change_palette(change: ChangeMaps, name: str) -> Palette:
    if name.endswith("probability"):
        return EXCEEDANCE
    ratios = change.latest.words.no_effect == 1
    if "relative" in name:
        return _diverging(change.values(name), ratios=ratios)
    values = change.values("change")
    return _one_sided(values, ratios=ratios) or _diverging(values, ratios=ratios)


def sequential(image: Array, colours: tuple[str, ...] = VIRIDIS) -> Palette:
    """Equal ratios where all values are positive, or nearly all; else equal steps."""
    values = _sample(image)
    ratios = values.min() >= 0 and values.max() > 0
    low, high = np.quantile(np.log(values[values > 0]) if ratios else values, [0.02, 0.98])
    steps = np.linspace(*_at_least(low, high, 0.1), len(colours) - 1)
    return Palette(_rounded(np.exp(steps) if ratios else steps), colours)


def _shared(maps: Maps, cells: Marginals) -> Palette:
    """One scale for the estimate and its bounds: six breaks for the first, one more at each end."""
    lower, upper = maps.bounds(cells)
    inner = np.linspace(*_span(maps, cells), 6)
    step = inner[1] - inner[0]
    ends = (
        min(np.quantile(lower, 0.25), inner[0] - step),
        max(np.quantile(upper, 0.75), inner[-1] + step),
    )
    breaks = maps.fit.link.inverse(np.array([ends[0], *inner, ends[1]])) * maps.settings.rate_per
    return Palette(_rounded(breaks), VIRIDIS)


def _fading(maps: Maps, cells: Marginals) -> Palette:
    """A cell fades by about s² / (s² + m²): s is its posterior SD, and m the SD of the map."""
    low, high = _span(maps, cells)
    map_sd = (high - low) / (2 * ndtri(_SPANNED))
    widths = 2 * ndtri(maps.sure) * map_sd * np.array([0.4, 0.7, 1.1, 1.7])
    return Palette(_rounded(maps.fit.link.effect(widths)), GREYS[:5], fades=_FADES)


def _sampled_cells(maps: Maps) -> Marginals:
    return maps.cells.of(slice(None, None, max(1, len(maps.cells.median) // _MOST_SAMPLED)))


def _span(maps: Maps, cells: Marginals) -> tuple[float, float]:
    """Of most estimates. At least half an interval, or noise would look like a pattern."""
    lower, upper = maps.bounds(cells)
    low, high = np.quantile(cells.median, [1 - _SPANNED, _SPANNED])
    return _at_least(low, high, max(np.median(upper - lower) / 2, 1e-3))


def _diverging(image: Array, *, ratios: bool) -> Palette:
    values = np.log(np.maximum(_sample(image), 1e-30)) if ratios else _sample(image)
    reach = max(np.quantile(np.abs(values), 0.95), 0.2 if ratios else 1e-12)
    steps = reach * np.array([-1, -0.6, -0.2, 0.2, 0.6, 1])
    return Palette(_rounded(np.exp(steps) if ratios else steps), _BLUE_TO_RED, striped=3)


def _one_sided(image: Array, *, ratios: bool) -> Palette | None:
    """Where nearly all rose, or fell, classes around no change would give them one colour."""
    values = np.log(np.maximum(_sample(image), 1e-30)) if ratios else _sample(image)
    low, high = np.quantile(values, [0.02, 0.98])
    low, high = _at_least(low, high, 0.2 if ratios else 0.2 * abs(low + high) / 2)
    if low * high <= 0:
        return None
    steps = np.sort(np.append(np.linspace(low, high, len(_REDS) - 1), 0))
    breaks = _rounded(np.exp(steps) if ratios else steps)
    if low > 0:
        return Palette(breaks, (_BLUE_TO_RED[1], *_REDS), striped=1)
    return Palette(breaks, (*_BLUES, _BLUE_TO_RED[-2]), striped=len(_BLUES))


def _sample(values: Array) -> Array:
    checkpoint()
    values = values[np.isfinite(values)]
    return values[:: max(1, len(values) // _MOST_SAMPLED)].astype(float)


def _at_least(low: float, high: float, span: float) -> tuple[float, float]:
    margin = max(span - (high - low), 0) / 2
    return low - margin, high + margin


def _rounded(breaks: Array) -> tuple[float, ...]:
    """To the fewest digits that keep the classes' widths."""
    for digits in range(2, 17):
        rounded = np.array([float(f"{value:.{digits}g}") for value in breaks])
        if np.all(np.diff(rounded) > 0.7 * np.diff(breaks)):
            break
    return tuple(map(float, rounded))
