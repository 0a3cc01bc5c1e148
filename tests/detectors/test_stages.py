import numpy as np
import pandas as pd
import pytest

from mne_ripples import find_ripples
from mne_ripples.detectors._stages._grouping import group_detections, stack_detections


def table(*rows):
    columns = ["sensor", "sample", "n_samples", "snr", "rejected"]
    return pd.DataFrame(rows, columns=columns).assign(frequency=100.0, amplitude=1.0)


CHAIN = table(("c", 130, 30, 3.0, ""), ("a", 100, 20, 5.0, ""), ("b", 105, 30, 4.0, ""))


def test_a_chain_is_one_event_and_sensors_keep_their_onsets():
    events, detections = group_detections(CHAIN)
    assert events[["sensor", "sample", "n_samples"]].values.tolist() == [["a", 100, 60]]
    assert detections["sample"].tolist() == [100, 105, 130]


@pytest.mark.parametrize(
    "min_overlap, labels", [(0, [0, 0, 1]), (0.49, [0, 0, 1]), (0.5, [0, 1, 2])]
)
def test_without_chains_the_best_takes_what_overlaps_it(min_overlap, labels):
    events, detections = group_detections(CHAIN, chain=False, min_overlap=min_overlap)
    assert detections["event"].tolist() == labels
    assert events["n_samples"][0] == 20


@pytest.mark.parametrize("chain", [True, False])
def test_rejected_detections_never_join_or_stretch_a_ripple(chain):
    events, detections = group_detections(
        table(("a", 100, 20, 3.0, ""), ("b", 90, 90, 9.0, "spike"), ("b", 0, 100, 2.0, "flat")),
        chain=chain,
    )
    assert events[["sample", "n_samples", "rejected"]].values.tolist() == [
        [0, 100, "flat"],
        [100, 20, ""],
    ]
    assert detections[["event", "sensor"]].values.tolist() == [[0, "b"], [1, "a"]]


@pytest.mark.parametrize("chain", [True, False])
def test_no_detections(chain):
    events, detections = group_detections(stack_detections([]), chain=chain)
    assert events.empty and detections.empty
    assert events["sample"].dtype == detections["event"].dtype == np.int64


@pytest.mark.filterwarnings("ignore:The baseline comes from", "ignore:With no forward")
@pytest.mark.parametrize("method", ["van_klink", "migliorelli", "tamilia"])
@pytest.mark.parametrize("band, frequency", [((40, 80), 52), ((250, 500), 330)])
def test_envelope_methods_follow_the_band(noise_with_bursts, reasons_at, method, band, frequency):
    bursts = [(0, 5, frequency, 3), (0, 12, 150, 3)]
    raw = noise_with_bursts(bursts, n_channels=1, sfreq=2000.0, duration=20.0, length=0.15)
    ripples = find_ripples(raw, method=method, band=band)
    assert reasons_at(ripples, 5) == [""] and "" not in reasons_at(ripples, 12)
