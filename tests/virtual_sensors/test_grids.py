import numpy as np

from mne_ripples.virtual_sensors._grids import best_block, coarse_grid

CELLS = np.indices((9, 9, 9)).reshape(3, -1).T


def test_a_fine_grid_is_thinned_to_every_third_point():
    sources, cells, origin = coarse_grid(0.005 * CELLS[CELLS.max(axis=1) < 7] - 0.01, 0.015)
    assert len(sources) == 27
    np.testing.assert_array_equal(CELLS[CELLS.max(axis=1) < 7][sources], 3 * cells)
    np.testing.assert_allclose(origin, -0.01)


def test_the_count_decides_and_power_only_breaks_ties():
    counts, power = np.full(len(CELLS), 2), np.ones(len(CELLS))
    counts[np.abs(CELLS - [2, 3, 4]).max(axis=1) <= 1] = 30
    power[-1] = 1000  # one loud artefact
    assert best_block(CELLS, counts, power, 3).tolist() == [2, 3, 4]
    counts[np.abs(CELLS - [2, 3, 4]).max(axis=1) <= 2] = 30
    power[(CELLS == [3, 3, 5]).all(axis=1)] = 5
    assert best_block(CELLS, counts, power, 3).tolist() == [3, 3, 5]


def test_a_focus_at_the_surface_beats_full_blocks_of_background():
    counts = np.full(len(CELLS), 20)
    counts[CELLS.max(axis=1) <= 1] = 30
    assert best_block(CELLS, counts, -CELLS.sum(axis=1) + 99.0, 3).tolist() == [0, 0, 0]
