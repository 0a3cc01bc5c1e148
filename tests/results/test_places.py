import matplotlib.pyplot as plt
import numpy as np
import pytest

from mne_ripples import find_propagation
from mne_ripples.analysis import compare_zones

XYZ = ["x", "y", "z"]


@pytest.fixture
def on_scalp(make_raw, make_result, eeg_forward):
    """Events 0, 1 and 3 count, and have the positions of their electrodes."""
    return make_result(make_raw(kind="eeg"), fwd=eeg_forward)


@pytest.fixture
def located(on_scalp, eeg_forward):
    grid = eeg_forward["source_rr"]
    sources = np.argsort(np.linalg.norm(grid - [0.03, 0.0, 0.06], axis=1))[[0, 0, 1, 2]]
    on_scalp.events[XYZ] = grid[sources] + 0.002
    return on_scalp, sources


def test_an_electrodes_position_is_never_taken_for_a_source(on_scalp):
    for call in (on_scalp.to_stc, on_scalp.plot_slices, lambda: find_propagation(on_scalp)):
        with pytest.raises(ValueError, match="locates no source"):
            call()


def test_located_ripples_have_one_map_and_a_ripple_zone(located, eeg_forward):
    ripples, sources = located
    expected = np.zeros(eeg_forward["nsource"])
    expected[sources[[0, 3]]] = 4, 2  # a minute, in 30 s
    np.testing.assert_allclose(ripples.to_stc().data[:, 0], expected)
    with pytest.warns(RuntimeWarning, match="template stands in"):
        figure = ripples.plot_slices(n_slices=1)
    assert figure.axes[-1].get_ylim()[1] == pytest.approx(4 * 4)  # no focus, so it stays pale
    plt.close(figure)
    # The paper's threshold for scalp EEG, 0.25, takes in the source with half of the rate.
    zone = find_propagation(ripples).ripple_zone
    np.testing.assert_allclose(zone[XYZ], eeg_forward["source_rr"][sources[[0, 3]]])
    found, focus = find_propagation(ripples, threshold=0.8), eeg_forward["source_rr"][sources[:1]]
    np.testing.assert_allclose(found.ripple_zone[XYZ], focus)
    assert found.onset_zone.empty and found.ripples is ripples
    summary = compare_zones(found, soz=focus + [0, 0, 0.004]).summary.set_index("zone")
    assert summary.loc["ripple_zone", "distance"] == pytest.approx(0.004)


def test_the_map_follows_the_review(located):
    ripples, _ = located
    added = ripples.add_event(200, 50, sensor="C3")
    assert ripples.events.loc[added, XYZ].isna().all()
    assert ripples.to_stc().data.sum() == pytest.approx(6)
    for event in (0, 1, 3):
        ripples.set_verdict(event, False)
    assert not ripples.to_stc().data.any()
    assert compare_zones(ripples, soz=[0.03, 0.0, 0.06]).positions.empty
