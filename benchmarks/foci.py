"""How often noise makes a focus, and how long the search takes: python benchmarks/foci.py.

Each null result is a real scan of its own 2 min of simulated noise, at 3 false alarms a minute:
96 magnetometers on the scalp, 500 Hz, 80-150 Hz, one forward on a 10 mm grid. The noise is that
of 250 random dipoles, drawn anew each time, plus the sensors' own. Pooling the results as runs
gives fewer nulls with more marks, which test the shape of the null harder.

With ``--papers``, the published methods search such noise, without and with a focus.
"""

import argparse
import time
import warnings

import mne
import numpy as np
import pandas as pd

import mne_ripples
from mne_ripples.simulation import plant_ripples, simulate_patient

SECONDS, BAND, XYZ = 120, (80, 150), ["x", "y", "z"]


def make_noise(patient, seed):
    """Return Gaussian noise of the brain, with a tenth of its amplitude from the sensors."""
    rng = np.random.default_rng(seed)
    gain = patient.fwd["sol"]["data"]
    fields = gain[:, rng.choice(gain.shape[1], 250, replace=False)].astype(float)
    covariance = fields @ fields.T
    covariance = covariance / np.diag(covariance).mean() + 0.01 * np.eye(len(gain))
    white = rng.standard_normal((len(gain), round(SECONDS * patient.raw.info["sfreq"])))
    return mne.io.RawArray(1e-13 * np.linalg.cholesky(covariance) @ white, patient.raw.info)


def smallest_p(ripples):
    """Return the p-value of the least likely cluster, or 1."""
    return np.min(mne_ripples.find_foci(ripples, alpha=0.05)["p_value"].to_numpy(), initial=1)


def nulls(patient, n_results):
    """Print the share of null results with a focus, singly and pooled."""
    options = dict(band=BAND, false_alarms_per_min=3)
    results = [
        mne_ripples.find_ripples(make_noise(patient, seed), patient.fwd, **options)
        for seed in range(n_results)
    ]
    for size in (1, 5, 20):
        groups = [results[i : i + size] for i in range(0, n_results, size)]
        pooled = [mne_ripples.concatenate_ripples(group) for group in groups]
        p = np.array([smallest_p(ripples) for ripples in pooled])
        print(
            f"{len(p)} results of {np.mean([len(r) for r in pooled]):.1f} marks: "
            f"{(p < 0.01).sum()} with p < 0.01, {(p < 0.05).sum()} with p < 0.05"
        )
    return pooled[0]


def speed(ripples, n=20_000):
    """Print the CPU time for many ripples: half in three foci, and half scattered."""
    rng = np.random.default_rng(0)
    points = rng.choice(ripples.source_positions, n)
    points[: n // 2] = rng.choice(points[:3], n // 2) + 0.004 * rng.normal(size=(n // 2, 3))
    events = ripples.accepted.sample(n, replace=True, random_state=0, ignore_index=True)
    events[XYZ], events["onset"] = points, rng.uniform(0, SECONDS, n)
    events["sample"] = (events["onset"] * ripples.runs[0].clock.sfreq).astype(int)
    ripples.events = events.rename_axis("event")
    start = time.process_time()
    foci = mne_ripples.find_foci(ripples)
    print(f"{n} ripples: {len(foci)} foci in {time.process_time() - start:.2f} s of CPU")


def papers(patient):
    """Print what each published method makes of noise, and of 30 ripples at SNR 8 in it."""
    noise = make_noise(patient, 0)
    raw, truth = plant_ripples(noise, patient.fwd, snr=8, ripples_per_min=15, foci=patient.foci)
    rows = {}
    for method in ("van_klink", "migliorelli", "foley", "von_ellenrieder", "tamilia"):
        quiet, busy = (
            mne_ripples.find_ripples(r, patient.fwd, method=method) for r in (noise, raw)
        )
        foci = mne_ripples.find_foci(busy)
        away = 1e3 * np.linalg.norm(foci[XYZ] - truth[XYZ].iloc[0], axis=1)
        counts = len(quiet), len(mne_ripples.find_foci(quiet)), len(busy)
        rows[method] = *counts, away.round(), (1e3 * foci["error"]).round().to_numpy()
    columns = ["marks in noise", "foci in noise", "marks", "mm to the truth", "stated error"]
    print(pd.DataFrame(rows.values(), list(rows), columns).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=int, default=200)
    parser.add_argument("--papers", action="store_true")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    sfreq, band = (1000, (80, 250)) if args.papers else (500, BAND)
    patient = simulate_patient(system="opm", duration=2, sfreq=sfreq, band=band, spacing=10)
    if args.papers:
        papers(patient)
    else:
        speed(nulls(patient, args.results))
