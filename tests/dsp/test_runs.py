from itertools import groupby

import numpy as np
import pytest

from mne_ripples.dsp._runs import find_runs, merge_runs


def plain_runs(mask, min_length=1):
    runs = []
    for row, values in enumerate(mask):
        at = 0
        for value, group in groupby(values):
            length = len(list(group))
            if value and length >= min_length:
                runs.append((row, at, at + length))
            at += length
    return runs


@pytest.mark.parametrize("density", [0, 0.3, 0.8, 1])
def test_runs_match_a_plain_loop(density):
    mask = np.random.default_rng(0).random((5, 60)) < density
    assert list(zip(*find_runs(mask, 3), strict=True)) == plain_runs(mask, 3)


@pytest.mark.parametrize("seed", range(5))
def test_merging_fills_short_gaps_in_any_order(seed):
    rng = np.random.default_rng(seed)
    mask = rng.random((4, 80)) < 0.3
    runs = find_runs(mask)
    for row, start, stop in plain_runs(~mask):
        if start > 0 and stop < 80 and stop - start < 3:
            mask[row, start:stop] = True
    order = rng.permutation(len(runs[0]))
    merged = merge_runs(*(part[order] for part in runs), 3)
    assert list(zip(*merged, strict=True)) == plain_runs(mask)
