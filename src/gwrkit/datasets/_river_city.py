"""A city whose river has few bridges."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.datasets._bunch import bunch
from gwrkit.distances import NetworkDistance, RoadNetwork

_BLOCK = 200.0  # metres
_COLUMNS, _ROWS = 31, 20
_BRIDGES = (0, 30)
_MEANDER, _BENDS = 1400.0, 2.5


def make_river_city(
    n_samples: int = 800, *, noise: float = 0.5, random_state: Any = None, as_frame: bool = False
) -> Bunch:
    """Simulate houses in a 6 x 4 km city, split by a winding river with a bridge at each end.

    The coefficient of ``floor_area`` falls with the distance by road from a centre on the north
    bank, so it jumps at the river. That of ``sunshine`` varies smoothly, taking no notice of the
    river. The intercept is constant. This needs the ``network`` extra.

    Parameters
    ----------
    n_samples : int, default=800
        The number of houses.
    noise : float, default=0.5
        The standard deviation of the errors.
    random_state : int or Generator, optional
        Seeds the houses. The roads are always the same.
    as_frame : bool, default=False
        Return ``X`` and ``y`` as pandas objects.

    Returns
    -------
    Bunch
        With ``network``, a `~gwrkit.distances.RoadNetwork`; its shapely ``lines`` and their
        ``speeds`` in km/h; and the ``river``, beside ``X``, ``y`` and ``coef``.

    Examples
    --------
    >>> city = make_river_city(200, random_state=0)
    >>> city.X.shape, city.feature_names
    ((200, 4), ['floor_area', 'sunshine'])
    """
    shapely, rng = require("shapely", "network"), np.random.default_rng(random_state)
    streets, speeds, bridges = _streets()
    lines = shapely.linestrings(streets)
    network = RoadNetwork.from_lines(lines, speed=speeds)

    chosen = streets[rng.choice(np.flatnonzero(~bridges), n_samples)]
    along = rng.uniform(size=(n_samples, 1))
    places = (
        chosen[:, 0] * along + chosen[:, 1] * (1 - along) + rng.uniform(-20, 20, (n_samples, 2))
    )
    by_road = NetworkDistance(network, access=False).pairwise([[3000.0, 3400.0]], places)[0]
    u, v = places.T / 1000
    coef = np.column_stack(
        [np.full(n_samples, 2.0), 4 - by_road / 3000, 1 + np.sin(1.5 * u) * np.cos(v - 1.9)]
    )
    features = {"floor_area": rng.normal(size=n_samples), "sunshine": rng.normal(size=n_samples)}
    y = rng.normal(
        coef[:, 0] + (coef[:, 1:] * np.column_stack(list(features.values()))).sum(axis=1), noise
    )
    east = np.linspace(0, _BLOCK * (_COLUMNS - 1), 200)
    river = shapely.linestrings(east, _river(east))
    return bunch(
        features,
        places,
        y,
        as_frame,
        coef=coef,
        network=network,
        lines=lines,
        speeds=speeds,
        river=river,
    )


def _river(east: Array) -> Array:
    width, height = _BLOCK * (_COLUMNS - 1), _BLOCK * (_ROWS - 1)
    return np.asarray(height / 2 - _MEANDER * np.sin(2 * np.pi * _BENDS * east / width))


def _streets() -> tuple[Array, Array, Array]:
    """Return the streets as (streets, ends, coordinates), their speeds, and the bridges."""
    column, row = np.meshgrid(np.arange(_COLUMNS), np.arange(_ROWS), indexing="ij")
    nodes = np.stack([column, row], axis=-1)
    eastward = np.stack([nodes[:-1], nodes[1:]], axis=2).reshape(-1, 2, 2)
    northward = np.stack([nodes[:, :-1], nodes[:, 1:]], axis=2).reshape(-1, 2, 2)
    grid = np.concatenate([eastward, northward])
    streets = grid * _BLOCK
    north = streets[:, :, 1] > _river(streets[:, :, 0])
    crossing = north[:, 0] != north[:, 1]
    bridges = crossing & np.isin(grid[:, :, 0], _BRIDGES).all(axis=1)
    main_road = (grid % 5 == 0).all(axis=1).any(axis=1)
    kept = ~crossing | bridges
    return streets[kept], np.where(main_road, 50.0, 30.0)[kept], bridges[kept]
