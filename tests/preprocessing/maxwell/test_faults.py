import numpy as np
import pytest
from scipy import signal

from mne_ripples.preprocessing import find_faulty_channels


@pytest.fixture(scope="module")
def planted(room):
    data, rng = room.data(10), np.random.default_rng(1)
    n_times, sigma = data.shape[1], room.sigma[:, 0]

    def noise(band):
        sos = signal.butter(6, band, "bandpass", fs=600, output="sos")
        return signal.sosfilt(sos, rng.normal(size=n_times))

    data[10] += 8 * sigma[10] * noise((100, 200))
    data[50] += 60 * sigma[50] * noise((1, 20))
    for start in 900, 4000:
        data[100, start : start + 48] += 20 * sigma[100] * np.hanning(48) * np.sin(np.arange(48))
    data[150], data[200, 1000:2000] = 1e-12, np.nan
    # None of these is a faulty channel: a jump, bursts in the scalp, and a channel marked bad.
    data[250, 3000:] += 500 * sigma[250]
    muscle = room.unit(room.fields([0.085, 0, 0.04]))
    for start in 500, 2000, 5000:
        data[:, start : start + 60] += 25 * muscle * rng.normal(size=60)
    data[300] *= 100
    raw = room.raw(data, first_samp=1234)
    raw.info["bads"] = [raw.ch_names[300]]
    return raw, find_faulty_channels(raw, origin=room.origin)


def test_each_kind_of_fault_is_named(planted):
    raw, faults = planted
    kinds = {10: "noise", 50: "slow noise", 100: "bursts", 150: "flat", 200: "not finite"}
    expected = {raw.ch_names[row]: kind for row, kind in kinds.items()}
    assert faults.scores["fault"][faults.ch_names].to_dict() == expected
    assert len(faults.scores) == 305
    assert "5 of 305" in repr(faults)


def test_scores_have_their_stated_meaning(planted):
    raw, faults = planted
    # 64 times the white density over 100 of the band's 170 Hz
    assert faults.scores["noise"].iloc[10] == pytest.approx(np.sqrt(1 + 64 * 100 / 170), rel=0.1)
    onsets = faults.bursts.groupby("channel")["onset"].apply(list)
    assert onsets[raw.ch_names[100]] == pytest.approx([1.5, 4000 / 600], abs=0.06)
    assert onsets[raw.ch_names[250]] == pytest.approx([5.0], abs=0.06)


def test_plot_names_the_faulty_channels(planted):
    fig = planted[1].plot(show=False)
    texts = " ".join([text.get_text() for ax in fig.axes for text in ax.texts])
    assert all(name in texts + fig.get_suptitle() for name in planted[1].ch_names)


def test_nearby_interference_blames_no_channel(room):
    data = room.data(3)
    implant = room.magnet([0.06, 0.0, 0.11])
    data += 2000 * implant * np.random.default_rng(0).normal(size=data.shape[1])
    assert find_faulty_channels(room.raw(data), origin=room.origin).ch_names == []
    with pytest.warns(RuntimeWarning, match="only the worst 30"):
        assert find_faulty_channels(room.raw(data), origin=room.origin, st_duration=None).ch_names


def test_fault_planted_in_real_noise(empty_room):
    raw = empty_room.copy().load_data()
    extra = np.random.default_rng(0).normal(0, 5e-11, raw.n_times)
    raw.apply_function(lambda x: x + extra, picks="MEG1012")
    assert find_faulty_channels(raw).ch_names == ["MEG1012"]
