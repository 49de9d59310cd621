"""Gaussian random fields on a grid."""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.special import k1

from ..arrays import Array


def whittle(t: Array) -> Array:
    """The Matern correlation of smoothness 1, which the paper simulates from."""
    t = np.maximum(t, 1e-10)
    return t * k1(t)


def gaussian_field(side: int, range_: float, random: np.random.Generator) -> Array:
    """A square field of variance 1, centred, by circulant embedding. `range_` is in cells."""
    size = fft.next_fast_len(int(max(2 * side, min(16 * range_, 8 * side))))
    lag = np.minimum(np.arange(size), size - np.arange(size))
    spectrum = fft.rfft2(whittle(np.hypot(lag[:, None], lag) / range_)).real
    noise = fft.rfft2(random.standard_normal((size, size)))
    field = fft.irfft2(np.sqrt(np.maximum(spectrum, 0)) * noise, (size, size))[:side, :side]
    return field - field.mean()
