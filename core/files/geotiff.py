"""What every output raster is like, whoever writes it."""

from __future__ import annotations

import numpy as np

from ..arrays import Array

# Not -9999, which an average can be.
NODATA = float(np.finfo(np.float32).min)
CREATION_OPTIONS = {
    "COMPRESS": "DEFLATE",
    "PREDICTOR": "3",
    "TILED": "YES",
    "ZLEVEL": "1",
    "INTERLEAVE": "BAND",
}


def with_nodata(image: Array) -> Array:
    return np.where(np.isnan(image), np.float32(NODATA), image)
