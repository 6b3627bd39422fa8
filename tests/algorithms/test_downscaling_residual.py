"""The residual of a downscaling, on zones of any shape."""

import numpy as np
from dense import close
from gwr_toolbox.gwr_plugin.downscaling.coarse import Coarse
from gwr_toolbox.gwr_plugin.downscaling.lattice import Block, Lattice, Points
from gwr_toolbox.gwr_plugin.downscaling.residual import residual_for
from gwr_toolbox.gwr_plugin.engine.for_plugin import ProgressBar
from gwr_toolbox.gwr_plugin.layers.rasters.grid import Window
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import cKDTree

GRID = Window(0, 0, 23, 17)
CENTRES = np.mgrid[:17, :23].reshape(2, -1)[::-1].T + 0.5
seeds = st.integers(0, 1000)


def ragged(rng, zones):
    inside = rng.random(GRID.cells) < 0.8
    nearest = cKDTree(rng.random((zones, 2)) ** 2 * (23, 17)).query(CENTRES[inside])[1]
    return Block(GRID, inside, np.unique(nearest, return_inverse=True)[1])


@settings(max_examples=25)
@given(seeds, st.integers(2, 90), st.sampled_from([-np.inf, 0]), st.sampled_from([np.inf, 1]))
def test_every_mean_is_kept_within_any_bounds(seed, zones, low, high):
    rng = np.random.default_rng(seed)
    block = ragged(rng, zones)
    cells, trend = np.bincount(block.zones), rng.normal(0, 2, len(block.zones))
    values = rng.normal(0.5, 0.5, len(cells)).clip(0, 1)
    coarse = Coarse(values, 1.0 * cells, *[None] * 4, covered=cells > 0)
    residual = residual_for(coarse, GRID, lambda _: [(block, trend)], (low, high), ProgressBar())
    fine = residual.added_to(trend, block)
    assert low <= fine.min() and fine.max() <= high
    assert np.abs(np.bincount(block.zones, fine) / cells - values).max() < 1e-12


@given(seeds, st.floats(1, 9))
def test_blocks_and_points_carry_a_plane_exactly_and_sum_alike(seed, step):
    block, lattice = ragged(np.random.default_rng(seed), 12), Lattice.over(GRID, step, 1000)
    points = Points(CENTRES[block.inside], block.zones, np.ones(len(block.zones)))
    nodes, plane = lattice.positions() @ (2.0, -3.0), points.positions @ (2.0, -3.0)
    for cells in (block, points):
        close(cells.carry(lattice, nodes), plane)
        close(cells.sums(lattice, block.zones.max() + 1) @ nodes, np.bincount(block.zones, plane))
