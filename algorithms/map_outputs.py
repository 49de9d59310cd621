"""The outputs that a fit and a saved model share."""

from __future__ import annotations

from functools import partial
from typing import Any

from ..core.account import Account
from ..core.atlas.over_time import open_atlas
from ..core.atlas.single import Atlas, Joined
from ..core.files.model_file import write_model
from ..core.prediction.tables import effect_table
from ..core.progress import stage
from ..core.tasks.maps import RASTERS
from ..core.tasks.reading import read_map_settings
from .bridge.features import LayerFeatures
from .bridge.outputs import Outputs
from .bridge.products import File, Image, Page, Table
from .bridge.styles import Named, choropleth, map_style
from .bridge.temporal import in_time
from .bridge.values import Values


def read_saved(values: Values) -> tuple[Atlas, Account]:
    """As this run is to show it, and with the warnings of its fit."""
    with stage(0, 0.05, "Reading the model"):
        atlas = open_atlas(values.file("MODEL"))
    shown = read_map_settings(values, atlas.maps.settings)
    return atlas.shown_as(shown), Account.after(atlas.maps.model.study.account)


def wanted_rasters(values: Values) -> list[str]:
    return [name for name in RASTERS if values.is_wanted(name.upper())]


def write_rasters(atlas: Atlas, outputs: Outputs) -> None:
    wanted = [name for name in atlas.rasters if outputs.wants(name.upper())]
    for done, name in enumerate(wanted):
        with stage(done / len(wanted), (done + 1) / len(wanted)):
            outputs.write(name.upper(), partial(_image, atlas, name))


def _image(atlas: Atlas, name: str) -> Image:
    sheet = atlas.sheet(name)
    style = in_time(map_style(atlas, name, sheet), sheet.periods)
    return Image(sheet.image, atlas.maps.model.study.grid, sheet.metadata, style, sheet.names)


def estimates(atlas: Atlas, layer: LayerFeatures, joined: Joined, noun: str) -> Table:
    columns, feature = joined
    style = choropleth(f"{atlas.maps.title('risk')} by {noun}", "risk", columns["risk"])
    return Table.joined(layer, columns, in_time(style, atlas.periods), feature)


def write_fit(
    atlas: Atlas, areas: LayerFeatures, outputs: Outputs, feedback: Any
) -> dict[str, float]:
    """Returns the numbers."""
    maps = atlas.maps
    with stage(0, 0.55, "Writing the rasters"):
        write_rasters(atlas, outputs)
    with stage(0.55, 0.8, "Writing the report"):
        outputs.write("REPORT", lambda: Page(atlas.report()))
    with stage(0.8, 1, "Writing the other outputs"):
        outputs.write("MODEL", lambda: File(lambda to: write_model(to, atlas.fit, maps.settings)))
        outputs.write("AREAS", lambda: estimates(atlas, areas, atlas.areas(), "area"))
        effects = Named(f"Covariate effects ({maps.words.effect})")
        outputs.write("EFFECTS", lambda: Table.plain(effect_table(maps), effects))
    feedback.pushInfo(atlas.summary())
    return atlas.numbers()
