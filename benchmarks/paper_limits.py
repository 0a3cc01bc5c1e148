"""Check the five papers' detection limits by planting, and their recall in a busy focus.

    python benchmarks/paper_limits.py [--parts limits busy] [--methods foley] [--on sources]

"channels" is white noise on 3 intracranial channels, and "sources" a simulated Neuromag
recording with no artefacts. Each lasts 60 s. The limits are checked with ripples of 75 ms at
120 Hz (100 Hz for migliorelli); a ripple counts if the sensor at its place sees it. A source points
where its filter passes most or, for "strongest", where the array sees it best. The busy focus
lies between the points of an 8 mm grid, and a star marks a result that came with a warning of it.
"""

import argparse
import warnings
from functools import cache

import mne
import numpy as np
import pandas as pd

import mne_ripples
from mne_ripples.preprocessing import Recording
from mne_ripples.simulation import Patient, match_events, simulate_patient

METHODS = ("van_klink", "migliorelli", "foley", "von_ellenrieder", "tamilia")
DURATION, SFREQ, LENGTH = 60.0, 1000.0, 0.075
FACTORS = (0.5, 0.7, 1.0, 1.4, 2.0)
BUSY = ((10, 8), (60, 8), (150, 8), (10, 30), (60, 30), (150, 30))  # a minute, and SNR
OPTIONS = {
    "foley": {"select_sensors": False, "max_sensors": 100},
    "von_ellenrieder": {"top_channel_only": False},
}


@cache
def noise() -> mne.io.BaseRaw:
    """Return white noise on three contacts."""
    data = 1e-6 * np.random.default_rng(0).standard_normal((3, round(DURATION * SFREQ)))
    return mne.io.RawArray(data, mne.create_info(["A1", "B1", "C1"], SFREQ, "seeg"))


@cache
def patient() -> Patient:
    """Return a patient with no ripples."""
    return simulate_patient(duration=DURATION, ripples_per_min=0, artifacts=False, foci=1)


def restrict(fwd: mne.Forward, sources: np.ndarray) -> mne.Forward:
    """Keep some sources of a forward."""
    vertices = [np.sort(fwd["src"][0]["vertno"][sources])]
    stc = mne.VolSourceEstimate(np.zeros((len(sources), 1)), vertices, 0, 1)
    return mne.forward.restrict_forward_to_stc(fwd, stc)


def best_field(raw: mne.io.BaseRaw, fwd: mne.Forward, source: int) -> tuple[np.ndarray, float]:
    """Return the field of 1 A m along a source's best orientation, and its SNR in 80-250 Hz."""
    recording = Recording(raw, fwd)
    gain = recording.lead_field.gain[:, source]
    inverse = np.linalg.pinv(recording.covariance((80, 250)), hermitian=True)
    power, axes = np.linalg.eigh(gain.T @ inverse @ gain)
    return gain @ axes[:, -1] * recording.scale, np.sqrt(power[-1])


def plant(
    raw: mne.io.BaseRaw, field: np.ndarray, peaks: np.ndarray, method: str
) -> tuple[mne.io.BaseRaw, pd.DataFrame]:
    """Add a ripple for each peak amplitude, spread evenly over the recording."""
    rng, size = np.random.default_rng(1), round(LENGTH * SFREQ)
    onsets = np.linspace(1, DURATION - 1, len(peaks)) + rng.uniform(-0.1, 0.1, len(peaks))
    phase = 2 * np.pi * (100 if method == "migliorelli" else 120) * np.arange(size) / SFREQ
    data = raw.get_data()
    for start, peak in zip(np.rint(onsets * SFREQ).astype(int), peaks, strict=True):
        wave = peak * np.hanning(size) * np.cos(phase + rng.uniform(0, 2 * np.pi))
        data[: len(field), start : start + size] += np.outer(field, wave)
    return mne.io.RawArray(data, raw.info), pd.DataFrame({"onset": onsets, "duration": LENGTH})


def find(raw: mne.io.BaseRaw, fwd: mne.Forward | None, method: str) -> mne_ripples.Ripples:
    """Run a method without the rules that choose among sensors."""
    return mne_ripples.find_ripples(raw, fwd, method=method, **OPTIONS.get(method, {}))


def limits(method: str, on: str) -> list[float] | None:
    """Return the share found at each multiple of the limit."""
    if on != "channels" and method in ("migliorelli", "von_ellenrieder"):
        return None
    raw, fwd, fields = noise(), None, np.eye(3)
    if on != "channels":
        raw, positions = patient().raw, patient().fwd["source_rr"]
        depth = np.argsort(np.linalg.norm(positions - positions.mean(axis=0), axis=1))
        fwd = restrict(patient().fwd, depth[np.linspace(50, len(depth) - 50, 3).astype(int)])
        fields = [best_field(raw, fwd, source)[0] for source in range(3)]
    quiet, found = find(raw, fwd, method), []
    if on == "sources":
        gain = fwd["sol"]["data"].reshape(-1, 3, 3)
        passed = np.einsum("sc,cso->so", quiet.runs[0].virtual_sensors.weights, gain)
        fields = np.einsum("cso,so->sc", gain, passed / np.linalg.norm(passed, axis=1)[:, None])
    # Strong ripples can raise a threshold, so each size gets its own recording where that is cheap.
    batches = np.repeat([FACTORS], 10, axis=0).T if on == "channels" else [np.tile(FACTORS, 6)]
    for sensor, field in zip(quiet.sensors.itertuples(), fields, strict=True):
        for factors in batches:
            planted, truth = plant(raw, field, factors * sensor.detection_limit, method)
            marks = find(planted, fwd, method).accepted_detections
            match = match_events(marks[marks["sensor"] == sensor.name], truth)
            found.append(pd.Series(match.truth["found"].to_numpy(), factors))
    return pd.concat(found).groupby(level=0).mean().tolist()


def busy(method: str, on: str) -> list[str] | None:
    """Return the recall at each rate and SNR."""
    if on == "strongest" or (on, method) == ("sources", "von_ellenrieder"):
        return None
    raw, fwd, field, snr = noise(), None, np.eye(3)[0], 1e6 / np.sqrt(2 * 170 / SFREQ)
    if on == "sources":
        raw, whole = patient().raw, patient().fwd
        near = np.argsort(np.linalg.norm(whole["source_rr"] - patient().foci[0], axis=1))
        fwd, (one, snr) = restrict(whole, near[:30]), best_field(raw, whole, near[0])
        other = best_field(raw, whole, near[1])[0]
        field = (one + np.sign(one @ other) * other) / 2
    cells = []
    for rate, level in BUSY:
        planted, truth = plant(raw, field, np.full(rate, level / snr), method)
        ripples = find(planted, fwd, method)
        warned = any("Compare with the scan" in note for note in ripples.runs[0].notes)
        cells.append(f"{match_events(ripples, truth).recall:.2f}{'*' if warned else ''}")
    return cells


def main() -> None:
    """Print a line for each part, kind of sensor and method."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--parts", nargs="+", default=("limits", "busy"))
    parser.add_argument("--on", nargs="+", default=("channels", "sources", "strongest"))
    parser.add_argument("--methods", nargs="+", default=METHODS)
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    for part in args.parts:
        print(f"Times the limit: {FACTORS}" if part == "limits" else f"Rate and SNR: {BUSY}")
        for on in args.on:
            for method in args.methods:
                if cells := {"limits": limits, "busy": busy}[part](method, on):
                    text = [cell if isinstance(cell, str) else f"{cell:.2f}" for cell in cells]
                    print(f"{on:10}{method:17}", *(f"{cell:6}" for cell in text), flush=True)


if __name__ == "__main__":
    main()
