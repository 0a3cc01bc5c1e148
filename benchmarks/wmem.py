"""Accuracy and speed of wMEM on simulated patches of cortex, beside MNE's minimum norm.

python benchmarks/wmem.py [--patches 24] [--snr 8] [--seed 0] [--deep] [--ridge]
"""

import argparse
import time
from unittest.mock import patch as replaced

import mne
import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

import mne_ripples
from mne_ripples.analysis import apply_wmem

RADII = (0.005, 0.01, 0.02)  # along the cortex
RIDGE = "mne_ripples.analysis._sources._mem._ridge"
PER_PATCH, INTERVAL, LENGTH, BAND = 4, 0.8, 0.08, (80.0, 250.0)


def draw_patches(fwd, count, deep, rng):
    """Return each patch's vertices, centre first, in the better or worse seen half of cortex."""
    edges = mne.spatial_src_adjacency(fwd["src"]).astype(float).tocoo()
    edges.data = np.linalg.norm(fwd["source_rr"][edges.row] - fwd["source_rr"][edges.col], axis=1)
    strength = np.linalg.norm(fwd["sol"]["data"], axis=0)
    centers = rng.choice(
        np.flatnonzero((strength > np.median(strength)) != deep), count, replace=False
    )
    along = dijkstra(edges.tocsr(), indices=centers, limit=max(RADII))
    return [d.argsort()[: np.sum(d <= RADII[k % len(RADII)])] for k, d in enumerate(along)]


def plant(raw, fields, cov, snr, rng):
    """Return the recording with ripples of each field, and their onsets (n_fields, PER_PATCH)."""
    data, sfreq = raw.get_data(), raw.info["sfreq"]
    whitener = mne.cov.compute_whitener(cov, raw.info)[0]
    onsets = 1 + INTERVAL * np.arange(len(fields) * PER_PATCH).reshape(PER_PATCH, -1).T
    times = np.arange(round(LENGTH * sfreq)) / sfreq
    for field, own in zip(fields, onsets, strict=True):
        for onset in own:
            phase = 2 * np.pi * (rng.uniform(90, 150) * times + rng.random())
            wave = np.hanning(len(times)) * np.sin(phase) * snr / np.linalg.norm(whitener @ field)
            data[:, round(onset * sfreq) :][:, : len(times)] += np.outer(field, wave)
    return mne.io.RawArray(data, raw.info), onsets


def minimum_norm(raw, fwd, snr):
    """Return a function that averages MNE's maps at the peaks of events, scaled as wMEM's are."""
    # It gets the octave that wMEM uses, the full noise covariance, and the true SNR.
    filtered = raw.copy().filter(80, 160)
    cov = mne.compute_raw_covariance(filtered)
    inverse = mne.minimum_norm.make_inverse_operator(raw.info, fwd, cov, fixed=True, depth=None)
    whitener = mne.cov.compute_whitener(cov, raw.info)[0]

    def image(events):
        spans = zip(events["sample"], events["sample"] + events["n_samples"], strict=True)
        parts = [filtered.get_data(start=start, stop=stop) for start, stop in spans]
        peaks = [part[:, np.linalg.norm(whitener @ part, axis=0).argmax()] for part in parts]
        evoked = mne.EvokedArray(np.transpose(peaks), raw.info)
        stc = mne.minimum_norm.apply_inverse(evoked, inverse, len(whitener) / snr**2, "MNE")
        return np.mean(np.abs(stc.data) / np.abs(stc.data).max(0), axis=1)

    return image


def score(values, points, patch):
    """Return the peak's distance from the centre and the patch, and the map's spread, in mm."""
    away = 1e3 * np.linalg.norm(points[:, None] - points[patch], axis=2)
    spread = np.sqrt(np.average(away.min(1) ** 2, weights=values**2))
    peak = away[values.argmax()]
    return {"to centre": peak[0], "to patch": peak.min(), "spread": spread}


def main():
    """Print the median errors and the time for one event."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patches", type=int, default=24)
    parser.add_argument("--snr", type=float, default=8.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--deep", action="store_true", help="use the worse-seen half")
    parser.add_argument("--ridge", action="store_true", help="try BEst's smaller ridge too")
    args = parser.parse_args()
    mne.set_log_level("error")
    rng = np.random.default_rng(args.seed)
    duration = max(64.0, 2 + INTERVAL * PER_PATCH * args.patches)
    patient = mne_ripples.simulation.simulate_patient(
        duration=duration, ripples_per_min=0, artifacts=False, spacing=10.0, random_state=args.seed
    )
    src = mne.setup_source_space(
        patient.subject, "oct6", subjects_dir=patient.subjects_dir, add_dist=False
    )
    # The true sphere lies 3 mm from the one that the inverse solutions assume.
    true = mne.make_sphere_model(tuple(patient.bem["r0"] + [0.001, -0.002, 0.002]), None)
    fwd, truth = (
        mne.convert_forward_solution(
            mne.make_forward_solution(patient.raw.info, patient.trans, src, bem), force_fixed=True
        )
        for bem in (patient.bem, true)
    )
    patches = draw_patches(truth, args.patches, args.deep, rng)
    cov = mne.compute_raw_covariance(patient.raw.copy().filter(*BAND))
    fields = [truth["sol"]["data"][:, patch].sum(1) for patch in patches]
    raw, onsets = plant(patient.raw, fields, cov, args.snr, rng)
    ripples = mne_ripples.find_ripples(raw, patient.fwd)
    rival = minimum_norm(raw, fwd, args.snr)

    rows, seconds, count = [], 0.0, 0
    for k, (patch, own) in enumerate(zip(patches, onsets, strict=True)):
        gaps = np.abs(ripples.accepted["onset"].to_numpy()[:, None] - own).min(1)
        events = ripples.accepted[gaps < LENGTH]
        if events.empty:
            continue
        start = time.process_time()
        wmem = apply_wmem(ripples, raw, fwd, events=events.index).data[:, 0]
        seconds, count = seconds + time.process_time() - start, count + len(events)
        maps = {"wMEM": wmem, "MNE": rival(events)}
        if args.ridge:
            with replaced(RIDGE, lambda gram, n_sources: np.trace(gram) / n_sources):
                maps["BEst's ridge"] = apply_wmem(ripples, raw, fwd, events=events.index).data[:, 0]
        for method, values in maps.items():
            labels = {"method": method, "radius": 1e3 * RADII[k % len(RADII)]}
            rows.append(labels | score(values, fwd["source_rr"], patch))
    table = pd.DataFrame(rows)
    print(
        f"{len(table) // len(maps)} patches, {count} of {onsets.size} ripples found; medians in mm"
    )
    print(table.groupby(["method", "radius"]).median().round(1))
    print(table.drop(columns="radius").groupby("method").median().round(1))
    print(f"{seconds / count:.2f} s of CPU an event on {fwd['nsource']} vertices, set-up included")


if __name__ == "__main__":
    main()
