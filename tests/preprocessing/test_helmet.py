import mne
import numpy as np
import pytest

from mne_ripples.preprocessing import Recording
from mne_ripples.preprocessing._helmet import helmet_edge


def noise(info):
    data = 1e-12 * np.random.default_rng(0).standard_normal((info["nchan"], round(info["sfreq"])))
    return mne.io.RawArray(data, info)


def test_the_rim_of_a_ctf_helmet():
    raw = noise(mne.channels.read_meg_canonical_info("ctf275"))
    edge = {name[:5] for name in helmet_edge(Recording(raw))}
    # CTF names a sensor by its side, region and row; the last rows are the lowest.
    lowest = {name[:5] for name in raw.ch_names if name[2:4] in ("T5", "O5", "F1")}
    assert lowest <= edge
    assert not any(name[2] in "CP" for name in edge)
    assert len(edge) < 45


def test_bad_and_unpicked_channels_make_no_rim():
    raw = noise(mne.channels.read_meg_canonical_info("neuromag"))
    edge = helmet_edge(Recording(raw))
    assert len(edge) == 3 * len({name[:-1] for name in edge}) > 50
    raw.info["bads"] = [name for name in raw.ch_names if name[-4:-2] in ("04", "07")]
    left = [ch["ch_name"] for ch in raw.info["chs"] if ch["loc"][0] < 0]
    recording = Recording(raw, picks=[name for name in left if name not in raw.info["bads"]])
    assert helmet_edge(recording) == [name for name in edge if name in left]


def test_a_few_sensors_have_no_known_rim():
    raw = noise(mne.channels.read_meg_canonical_info("neuromag")).pick(range(9))
    with pytest.warns(RuntimeWarning, match="from 3 sensor positions"):
        assert helmet_edge(Recording(raw)) == []
