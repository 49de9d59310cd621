"""The variance of the contrast, carried from an area's nodes to its pieces.

That variance is least where the area's people are, and grows towards the far corners. A blend of
the nodes would flatten both, so it is interpolated by kriging with a drift (Chiles and Delfiner
2012, chapter 3). The variogram is linear, and the drift is r, a point's root mean square distance
from the people. Those two choices are our heuristic: it is tested against four times the nodes.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, distances, matvec, row_dots, vecmat
from .basis import AreaBasis

# Over the variogram at the nodes' typical r. The slope has a prior, as in a ring all r are alike.
_SLOPE_VARIANCE = 30.0
_NUGGET = 0.01  # nodes may lie at one spot


class Kriging:
    """For a stack of areas."""

    def __init__(self, basis: AreaBasis) -> None:
        centre = vecmat(basis.shares, basis.points)[:, None]
        points, nodes = basis.points - centre, basis.node_points - centre
        spread = row_dots(basis.shares, row_dots(points, points))[:, None]
        unit = np.sqrt((row_dots(nodes, nodes) + spread).mean(axis=1))[:, None] + 1e-9
        self._drift, drift = (np.sqrt(row_dots(x, x) + spread) / unit for x in (points, nodes))
        points, nodes = points / unit[..., None], nodes / unit[..., None]
        self._distances, count = distances(points, nodes, np.float32), nodes.shape[1]

        # The unknowns are the nodes' coefficients, the constant and the slope.
        system = np.zeros((len(nodes), count + 2, count + 2))
        system[:, :count, :count] = distances(nodes, nodes) - _NUGGET * np.eye(count)
        system[:, :count, -2] = system[:, -2, :count] = 1
        system[:, :count, -1] = system[:, -1, :count] = drift
        system[:, -1, -1] = 1 / _SLOPE_VARIANCE
        self._inverse = np.linalg.inv(system)[..., :count]

    def interpolate(self, values: Array) -> Array:
        """From shape (areas, nodes) to (areas, pieces)."""
        of_nodes, constant, slope = np.split(matvec(self._inverse, values), [-2, -1], axis=1)
        return matvec(self._distances, of_nodes) + constant + slope * self._drift
