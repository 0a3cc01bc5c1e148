"""Warn when marks keep time with a machine or with the heart. Ripples come irregularly."""

from __future__ import annotations

import mne
import numpy as np
from scipy import ndimage, signal, special

from ...preprocessing._recording import Recording
from ._candidates import Candidate

_PERIODS = (0.3, 2.5)  # s: pumps, stimulators and hearts
_SLACK = 0.03  # s either side of the beat; a mark's middle is known to about half of that
_MOST = 0.6  # of the marks must keep time
_SHARP = 0.8  # of the marks within 4 slacks of the beat must lie within 1.5
_CHANCE = 1e-3  # that irregular marks would, at any period
_FEWEST, _ENOUGH = 6, 40  # marks
_SHORTLIST = 500  # periods at which the times bunch most
_PLACES = 5  # the busiest sensors are tested alone too


def note_beats(recording: Recording, events: list[Candidate], names: list[str]) -> None:
    """Test all marks together, and those of the busiest sensors."""
    times = np.array([e.best.sample + e.best.n_samples / 2 for e in events]) / recording.sfreq
    sensors = np.array([event.best.sensor for event in events], int)
    is_mark = np.array([not event.rejected for event in events], bool)
    groups = {"marks": np.ones(len(events), bool)}
    for sensor in np.argsort(-np.bincount(sensors[is_mark]), kind="stable")[:_PLACES]:
        groups[f"marks of {names[sensor]}"] = sensors == sensor
    for label, members in groups.items():
        own = _densest(times[members & is_mark])
        # Beats that were rejected help to show the rhythm of the few that were not.
        if _follows_ecg(recording, own):
            cause = "keep time with the heart"
        elif period := find_beat(own, own) or find_beat(_densest(times[members]), own):
            cause = f"fall on a steady beat of {period:.2f} s, as from a pump or a stimulator"
        elif _has_pulse(own):
            cause = "follow one another as heartbeats do"
        else:
            continue
        recording.note(
            f"The {label} {cause}. Ripples do not, so they are probably artefacts. Review them "
            "before you use their rate or their place."
        )
        return


def find_beat(times: np.ndarray, marks: np.ndarray) -> float | None:
    """Return the period on whose beat most of the sorted times fall, and most marks among them."""
    is_mark = np.isin(times, marks)
    if len(times) < _FEWEST or not is_mark.any() or (span := np.ptp(times)) < 2 * _PERIODS[0]:
        return None
    # From one rate to the next, the beat slips by half the slack over the whole span.
    periods = np.exp(np.arange(np.log(min(span, 60)), np.log(_PERIODS[0]), -_SLACK / span))
    n_tried = len(periods)
    phases = ((times - times[0]) / periods[:, None]).astype(np.float32)
    # The mean direction is good enough a phase when most times share one.
    means = np.cos(2 * np.pi * phases).mean(axis=1) + 1j * np.sin(2 * np.pi * phases).mean(axis=1)
    best = np.argsort(-np.abs(means))[:_SHORTLIST]
    periods, phases, centres = periods[best], phases[best], np.angle(means[best, None]) / 2 / np.pi
    lags = ((phases - centres + 0.5) % 1 - 0.5) * periods[:, None]
    lags -= np.median(lags, axis=1, keepdims=True)
    counts = np.sum(np.abs(lags) < _SLACK, axis=1)
    # One time sets the phase, and the others hit it by chance with binomial odds.
    chances = len(times) * special.bdtrc(counts - 2, len(times) - 1, 2 * _SLACK / periods)
    is_beat = (counts >= _MOST * len(times)) & (chances * n_tried < _CHANCE)
    # A machine's beat is sharp: marks that miss it do not lie just beside it.
    near, beside = (np.sum(np.abs(lags) < reach * _SLACK, axis=1) for reach in (1.5, 4))
    is_beat &= near >= _SHARP * beside
    is_beat &= np.mean(np.abs(lags[:, is_mark]) < _SLACK, axis=1) >= _MOST
    period = periods[np.where(is_beat, chances, np.inf).argmin()]
    return float(period) if is_beat.any() and period <= _PERIODS[1] else None


def _densest(times: np.ndarray) -> np.ndarray:
    """Return the marks of the busiest two minutes, in which no machine's beat drifts."""
    if not len(times):
        return times
    times = np.sort(times)
    counts = np.minimum(np.searchsorted(times, times + 120) - np.arange(len(times)), _ENOUGH)
    return times[counts.argmax() :][: counts.max()]


def _has_pulse(times: np.ndarray) -> bool:
    """Tell whether marks follow one another as heartbeats do, each gap much like the last."""
    gaps = np.diff(times)
    is_even = (np.abs(np.diff(gaps)) < 0.06 * gaps[1:]) & (gaps[1:] > 0.35) & (gaps[1:] < 1.5)
    return len(is_even) >= 10 and bool(is_even.mean() >= _MOST)


def _follows_ecg(recording: Recording, times: np.ndarray) -> bool:
    """Tell whether most marks have the same lag from the R waves of an ECG channel."""
    raw, sfreq = recording.raw, recording.sfreq
    picks = mne.pick_types(raw.info, ecg=True)
    if not len(picks) or len(times) < _FEWEST:
        return False
    start, stop = np.clip(np.rint((times[[0, -1]] + [-2, 2]) * sfreq), 0, raw.n_times).astype(int)
    ecg = np.nan_to_num(raw.get_data(picks[:1], start, stop)[0])
    # The energy of the slope, over a QRS complex's length (Pan and Tompkins 1985).
    slope = ndimage.gaussian_filter1d(ecg - ecg.mean(), 0.008 * sfreq, order=1)
    energy = ndimage.gaussian_filter1d(slope**2, 0.025 * sfreq)
    peaks = signal.find_peaks(energy, 0.3 * np.quantile(energy, 0.98), distance=0.3 * sfreq)[0]
    if len(peaks) < _FEWEST:
        return False
    beats = (start + peaks) / sfreq
    lags = times - beats[np.abs(times[:, None] - beats).argmin(axis=1)]
    count = np.sum(np.abs(lags - np.median(lags)) < _SLACK)
    chance = special.bdtrc(count - 2, len(times) - 1, 2 * _SLACK / np.median(np.diff(beats)))
    return bool(count >= _MOST * len(times) and len(times) * chance < _CHANCE)
