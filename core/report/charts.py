"""Charts as inline SVG, whose text is the browser's: sharp at any size, and in any script."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from ..arrays import Array
from .html import Html

INK, GREY = "#1f4e79", "#555555"
SOLID, DASHED, DOTTED = "none", "6 3", "1.5 3"
_BAND = "#c6dbef"
# So narrow that the text is still 12 pixels high on a phone.
_WIDTH, _TEXT = 420, 14
_LETTER = 0.62 * _TEXT


@dataclass(frozen=True)
class Axis:
    title: str
    ends: tuple[float, float]  # after `warp`
    ticks: Array
    labels: Sequence[str]
    warp: Callable[[Array], Array] = np.asarray

    @classmethod
    def linear(cls, title: str, values: Array, margin: float = 0.05) -> Axis:
        ends = _ends(values, margin)
        return cls._numbered(title, ends, _even_ticks(*ends), np.asarray)

    @classmethod
    def logarithmic(cls, title: str, values: Array) -> Axis:
        ends = _ends(_log(values[values > 0]))
        low, high = ends
        if high - low < np.log10(6):
            return cls._numbered(title, ends, _even_ticks(10**low, 10**high), _log)
        decades = 10 ** np.arange(np.floor(low), min(high, 308))
        ticks = np.outer(decades, (1, 2, 5) if high - low < 2.5 else (1,)).ravel()
        return cls._numbered(title, ends, ticks, _log)

    @classmethod
    def roots(cls, title: str, values: Array) -> Axis:
        """Holds both zeros and rates that differ widely."""
        low, high = _ends(np.sqrt(values), 0)
        ticks = _even_ticks(max(low, 0) ** 2, high**2)
        if high > 3 * low:
            ticks = np.array([float(f"{v**2:.1g}") for v in np.linspace(max(low, 0), high, 5)])
        return cls._numbered(title, _ends(np.sqrt(values)), np.unique(ticks), np.sqrt)

    @classmethod
    def _numbered(
        cls, title: str, ends: tuple[float, float], ticks: Array, warp: Callable[[Array], Array]
    ) -> Axis:
        ticks = ticks[np.abs((warp(ticks) - ends[0]) / (ends[1] - ends[0]) - 0.5) < 0.5 + 1e-9]
        return cls(title, ends, ticks, [f"{tick + 0.0:,.12g}" for tick in ticks], warp)

    def share(self, values: Array) -> Array:
        """How far along the axis each value lies, from 0 to 1."""
        low, high = self.ends
        return np.clip((self.warp(np.asarray(values, float)) - low) / (high - low), 0, 1)

    @property
    def widest(self) -> float:
        return _LETTER * max(map(len, self.labels), default=0)

    def legible(self, places: Array, room: float) -> list[tuple[float, str]]:
        """Every tick, or every second or third, so that each label has `room`."""
        step = 1
        while (np.abs(np.diff(places[::step])) < room).any():
            step += 1
        return list(zip(places[::step], self.labels[::step]))


class Chart:
    """What is added later lies on top."""

    def __init__(self, x: Axis, y: Axis, height: int = 300) -> None:
        self._x, self._y, self._height = x, y, height
        self._left, self._right = y.widest + 2.2 * _TEXT, _WIDTH - min(x.widest / 2, 60) - 2
        self._top, self._bottom = 0.7 * _TEXT, height - 3.3 * _TEXT
        self._marks: list[str] = []
        self._named: list[tuple[str, str]] = []

    def band(self, x: Array, lower: Array, upper: Array, colour: str = _BAND) -> None:
        around = self._path(np.append(x, x[::-1]), np.append(lower, upper[::-1]))
        self._marks.append(f'<path d="{around}" fill="{colour}"/>')

    def line(
        self, x: Array, y: Array, colour: str = INK, dashes: str = SOLID, name: str = ""
    ) -> None:
        """With a `name`, it is in the legend."""
        width = 1.2 if colour == GREY else 2
        style = f'fill="none" stroke="{colour}" stroke-width="{width}" stroke-dasharray="{dashes}"'
        self._marks.append(f'<path d="{self._path(x, y)}" {style}/>')
        if name:
            self._named.append((name, style))

    def points(self, x: Array, y: Array, radius: Array | float, opacity: float = 0.5) -> None:
        circles = "".join(
            f'<circle cx="{across:.1f}" cy="{down:.1f}" r="{size:.1f}"/>'
            for across, down, size in self._placed(x, y, np.broadcast_to(radius, len(x)))
        )
        self._marks.append(f'<g fill="{INK}" fill-opacity="{opacity}">{circles}</g>')

    def rug(self, x: Array) -> None:
        strokes = "".join(f"M{at:.1f} {self._bottom - 1:.1f}v-8" for at in self._across(x))
        self._marks.append(f'<path d="{strokes}" stroke="{GREY}"/>')

    def svg(self) -> Html:
        x, y, left, bottom = self._x, self._y, self._left, self._bottom
        frame, texts = f"M{left:.1f} {self._top:.1f}V{bottom:.1f}H{self._right:.1f}", []
        for at, label in x.legible(self._across(x.ticks), x.widest + 4):
            frame += f"M{at:.1f} {bottom:.1f}v5"
            texts.append(_text(label, at, bottom + 1.4 * _TEXT, "middle"))
        for at, label in y.legible(self._down(y.ticks), 1.4 * _TEXT):
            frame += f"M{left:.1f} {at:.1f}h-5"
            texts.append(_text(label, left - 8, at + 0.35 * _TEXT, "end"))
        texts.append(_text(x.title, (left + self._right) / 2, bottom + 2.8 * _TEXT, "middle"))
        upright = _text(y.title, -(self._top + bottom) / 2, _TEXT, "middle")
        texts.append(f'<g transform="rotate(-90)">{upright}</g>')
        return Html(
            f'<svg viewBox="0 0 {_WIDTH} {self._height}" font-size="{_TEXT}">{"".join(self._marks)}'
            f'<path d="{frame}" fill="none" stroke="#000"/>{"".join(texts)}{self._legend()}</svg>'
        )

    def _legend(self) -> str:
        """In the lower right corner."""
        left = self._right - _LETTER * max((len(name) for name, _ in self._named), default=0)
        rows = []
        for row, (name, style) in enumerate(self._named[::-1]):
            at = self._bottom - (1.2 + 1.45 * row) * _TEXT
            rows.append(f'<path d="M{left - 36:.1f} {at:.1f}h28" {style}/>')
            rows.append(_text(name, left, at + 0.35 * _TEXT, "start"))
        return "".join(rows)

    def _across(self, x: Array) -> Array:
        return self._left + self._x.share(x) * (self._right - self._left)

    def _down(self, y: Array) -> Array:
        return self._bottom + self._y.share(y) * (self._top - self._bottom)

    def _placed(self, x: Array, y: Array, *more: Array) -> list[list[float]]:
        rows = np.column_stack([self._across(x), self._down(y), *more])
        return list(rows[~np.isnan(rows).any(axis=1)].tolist())

    def _path(self, x: Array, y: Array) -> str:
        return "M" + " ".join(f"{across:.1f},{down:.1f}" for across, down in self._placed(x, y))


def _text(text: str, x: float, y: float, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _log(values: Array) -> Array:
    return np.log10(np.maximum(values, 1e-300))


def _ends(values: Array, margin: float = 0.05) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    low, high = float(values.min()), float(values.max())
    size = max(abs(low), abs(high))
    room = margin * (high - low) if high - low > 1e-9 * size else 0.05 * (size or 1)
    return low - room, high + room


def _even_ticks(low: float, high: float) -> Array:
    """At most eight round numbers."""
    least = (high - low) / 7
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least][0]
    return step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
