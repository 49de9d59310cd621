"""Draw the README's map from the paper's Newcastle data."""

from __future__ import annotations

import sys

from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from ..benchmarks.datasets import DATA
from ..core import disaggregate
from ..core.report.palettes import GREYS


def draw(path: str) -> None:
    folder = DATA / "newcastle_pbc"
    result = disaggregate(
        folder / "areas.gpkg",
        "cases",
        population_raster=folder / "population.tif",
        linear=folder / "cov_imd.tif",
        rate_per=100_000,
    )
    figure = Figure(figsize=(13, 2.7), constrained_layout=True)
    given, risk, exceedance = figure.subplots(1, 3, sharex=True, sharey=True)
    result.areas.plot(
        "cases",
        ax=given,
        cmap=ListedColormap(GREYS),
        norm=BoundaryNorm([0, 1, 2, 3, 4, 5, 100], len(GREYS)),
        edgecolor="#777777",
        linewidth=0.2,
    )
    legend = figure.colorbar(given.collections[0], cax=given.inset_axes([1.03, 0, 0.04, 1]))
    legend.set_ticks([0.5, 1.5, 2.5, 3.5, 4.5, 52.5])
    legend.set_ticklabels(["0", "1", "2", "3", "4", "5+"])
    given.set_title("Cases in each district")
    given.set_axis_off()
    result.plot("risk", risk)
    result.plot("exceedance", exceedance).set_title("Probability of being above the overall rate")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    draw(sys.argv[1])
