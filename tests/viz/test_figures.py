import numpy as np
import pytest

import mne_ripples
from mne_ripples.detectors._registry import detector_class
from mne_ripples.simulation import simulate_patient
from mne_ripples.viz._criteria import outcomes

pytestmark = pytest.mark.filterwarnings("ignore:.*(60 s|120 s|stands in):RuntimeWarning")


@pytest.fixture(scope="module")
def ieeg():
    patient = simulate_patient(system="ieeg", duration=20, snr=15)
    patient.raw.rename_channels({patient.raw.ch_names[-1]: "$a_b_c$"})
    patient.raw.annotations.append(0.2, 0.3, "BAD_move")
    return patient


def test_event_shows_the_ripple_in_its_units(patient, ripples):
    event = ripples.accepted.query("n_cycles > 6")["snr"].idxmax()
    row = ripples.events.loc[event]
    _, filtered, _, spectrum, _ = ripples.plot_event(patient.raw, event).axes
    times, envelope = filtered.lines[1].get_data()
    assert row["onset"] <= times[envelope.argmax()] <= row["onset"] + row["duration"]
    assert envelope.max() == pytest.approx(1e9 * row["amplitude"], rel=0.35)
    freqs, amplitude = spectrum.lines[0].get_data()
    assert freqs[(amplitude * (freqs > 80)).argmax()] == pytest.approx(row["frequency"], rel=0.1)


def test_event_refuses_what_does_not_belong(patient, ripples):
    with pytest.raises(ValueError, match="does not belong"):
        ripples.plot_event(patient.raw.copy().crop(1))
    with pytest.raises(ValueError, match="no sensor 'nowhere'"):
        ripples.plot_event(patient.raw, sensor="nowhere")
    with pytest.raises((ValueError, KeyError), match="9999"):
        ripples.plot_event(patient.raw, 9999)


@pytest.mark.filterwarnings("ignore:With no forward solution, the migliorelli")
@pytest.mark.parametrize("method", mne_ripples.detectors.list_methods())
def test_the_tests_shown_agree_with_each_methods_verdict(ieeg, method):
    found = mne_ripples.find_ripples(ieeg.raw, method=method)
    known = {criterion.reason for criterion in detector_class(method).criteria} | {"", "edge"}
    assert len(found) and set(found.events["rejected"]) <= known
    for event, reason in found.events["rejected"].head(100).items():
        results = [passed for _, _, passed in outcomes(found, event)]
        assert (False in results) if reason else all(results)
    if method == "van_klink":
        figure = found.plot_event(ieeg.raw)
        envelope, threshold = (line.get_ydata() for line in figure.axes[1].lines[1:])
        assert np.median(envelope) < threshold[0] < envelope.max()
        assert "(needs < 1.25)" in " ".join(text.get_text() for text in figure.axes[-1].texts)


def test_scans_tests_on_sources_agree_with_its_verdict(ripples):
    known = {criterion.reason for criterion in detector_class("scan").criteria} | {"", "edge"}
    assert {"", "muscle"} <= set(ripples.events["rejected"]) <= known
    for event, reason in ripples.events["rejected"].items():
        results = [passed for _, _, passed in outcomes(ripples, event)]
        assert (False in results) if reason else all(results)


def test_a_pooled_event_shows_its_own_runs_threshold(ieeg):
    halves = [ieeg.raw.copy().crop(0, 8), ieeg.raw.copy().crop(8).pick(range(20))]
    parts = [mne_ripples.find_ripples(half) for half in halves]
    assert parts[0].details["threshold"] != parts[1].details["threshold"]
    pooled = mne_ripples.concatenate_ripples(parts)
    alone = [outcomes(part, event) for part in parts for event in part.events.index]
    assert all(len(part.events) for part in parts) and "needs >" in str(alone)
    assert [outcomes(pooled, event) for event in pooled.events.index] == alone


def test_rates_and_timeline_respect_verdicts(ieeg):
    found = mne_ripples.find_ripples(ieeg.raw)
    dropped, *kept = found.accepted.index
    found.set_verdict(dropped, False)
    ax = found.plot_timeline().axes[0]
    marks = [segment[0, 0] for segment in ax.collections[0].get_segments()]
    assert np.allclose(marks, found.events.loc[kept, "onset"])
    assert "Rejected: by review (1)" in [label.get_text() for label in ax.get_yticklabels()]
    assert ax.get_legend().get_texts()[0].get_text() == "Not analysed"

    figure = found.plot_rates()
    figure.canvas.draw()  # The name with dollar signs is no valid formula.
    heights = [bar.get_height() for bar in figure.axes[0].patches]
    assert heights[found.sensors["name"].tolist().index(ieeg.ripples["channel"][0])] == max(heights)
    assert np.allclose(heights, found.rates()["rate"])
    with pytest.raises(ValueError, match="no scalp map"):
        found.plot_topomap()


def test_topomap_is_on_the_side_of_the_focus(patient, ripples):
    image = ripples.plot_topomap(patient.raw).axes[0].images[0].get_array()
    row, column = np.unravel_index(np.nanargmax(image), image.shape)
    assert column > 0.7 * len(image) and 0.3 < row / len(image) < 0.7
    with pytest.raises(ValueError, match="Pass raw"):
        ripples.plot_topomap()
