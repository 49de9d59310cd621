"""The rasters that a fit and a saved model share."""

from __future__ import annotations

from functools import partial

from ..core.prediction.maps import Maps
from ..core.progress import stage
from ..core.tasks.maps import RASTERS
from .bridge.outputs import Outputs
from .bridge.products import Image
from .bridge.styles import map_style
from .bridge.values import Values


def wanted_rasters(values: Values) -> list[str]:
    return [name for name in RASTERS if values.is_wanted(name.upper())]


def write_rasters(maps: Maps, outputs: Outputs) -> None:
    wanted = [name for name in RASTERS if outputs.wants(name.upper())]
    for done, name in enumerate(wanted):
        with stage(done / len(wanted), (done + 1) / len(wanted)):
            outputs.write(name.upper(), partial(_image, maps, name))


def _image(maps: Maps, name: str) -> Image:
    image = maps.image(name)
    return Image(image, maps.model.study.grid, maps.metadata(name), map_style(maps, name, image))
