"""Measure the default detector on simulated patients: recall, false marks and location.

python benchmarks/accuracy.py [--seeds 0 1 2] [--parts systems null second_pass]
"""

import argparse

import mne
import numpy as np
import pandas as pd

from mne_ripples import find_ripples
from mne_ripples.preprocessing import make_bipolar
from mne_ripples.simulation import match_events, simulate_patient

SNRS = (3, 4, 5, 6, 8)
SETTING = dict(duration=180.0, sfreq=1000.0, spacing=7.0)


def summarize(results: list[tuple]) -> dict[str, float]:
    """Pool pairs of found and planted ripples."""
    row = {}
    for snr in SNRS:
        recalls = [
            match_events(found, truth[truth["snr"] == snr]).recall for found, truth in results
        ]
        row[f"recall, SNR {snr}"] = np.mean(recalls)
    matches = [match_events(*result) for result in results]
    row["false a minute"] = np.mean([match.false_per_min for match in matches])
    row["error (mm)"] = 1e3 * np.median([match.location_error for match in matches])
    return row


def systems(seeds: list[int]) -> pd.DataFrame:
    """Run every sensor array with every kind of artefact."""
    rows = {}
    for system in ("neuromag", "ctf275", "4d", "opm", "eeg", "ieeg"):
        results = []
        for seed in seeds:
            patient = simulate_patient(system=system, snr=SNRS, random_state=seed, **SETTING)
            if system == "ieeg":
                found = find_ripples(make_bipolar(patient.raw))
            else:
                found = find_ripples(patient.raw, patient.fwd)
            results.append((found, patient.ripples))
        rows[system] = summarize(results)
    return pd.DataFrame(rows).T


def null(seeds: list[int]) -> pd.DataFrame:
    """Count marks in ten minutes of background alone, for each seed."""
    counts = dict.fromkeys((0.1, 1.0, 10.0), 0)
    for seed in seeds:
        setting = SETTING | dict(duration=600.0, sfreq=600.0)
        patient = simulate_patient(ripples_per_min=0, artifacts=False, random_state=seed, **setting)
        for rate in counts:
            counts[rate] += len(find_ripples(patient.raw, patient.fwd, false_alarms_per_min=rate))
    expected = [rate * 10 * len(seeds) for rate in counts]
    return pd.DataFrame({"expected": expected, "found": counts.values()}, index=list(counts))


def second_pass(seeds: list[int]) -> pd.DataFrame:
    """Compare one pass and two on the same patients."""
    results: dict[bool, list] = {False: [], True: []}
    for seed in seeds:
        patient = simulate_patient(snr=SNRS, foci=2, random_state=seed, **SETTING)
        for on, pairs in results.items():
            pairs.append((find_ripples(patient.raw, patient.fwd, second_pass=on), patient.ripples))
    return pd.DataFrame({f"second_pass={on}": summarize(pairs) for on, pairs in results.items()}).T


if __name__ == "__main__":
    parts = {part.__name__: part for part in (systems, null, second_pass)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    for name in args.parts:
        print(name, parts[name](args.seeds).round(2).to_string(), sep="\n", flush=True)
