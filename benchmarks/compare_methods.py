"""Compare the methods on simulated patients, and print the two tables of the manual.

    python benchmarks/compare_methods.py [--patients 1] [--duration 60] [--atlas aal.nii.gz]

In the table "same", every method runs with its defaults on the same patient and forward solution,
with spikes, muscle, sensor faults and mains. The ripples span 80-250 Hz, more than some methods
search, so "Shared" is the recall for those of 80-120 Hz with an SNR of 8 or more. In the table
"own", each paper's method has its own band, array and virtual sensors; foley's need the AAL atlas.
Each patient's foci are printed on the way. Time is in CPU seconds on one thread for a minute of
recording.
"""

import argparse
import time
import warnings
from functools import cache

import mne
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mne_ripples
from mne_ripples.anatomy import make_forward
from mne_ripples.simulation import Patient, match_events, simulate_patient
from mne_ripples.virtual_sensors import setup_atlas_source_space, setup_electrode_source_space

METHODS = ("scan", "van_klink", "migliorelli", "foley", "von_ellenrieder", "tamilia")
SNRS = (3, 5, 8, 15)
SHARED_BAND = (80.0, 120.0)
# Three papers analysed only clean stretches, so their patients have no artefacts.
OWN = {
    "van_klink": {"system": "neuromag", "band": (80.0, 250.0), "artifacts": True},
    "migliorelli": {"system": "4d", "band": (80.0, 120.0), "artifacts": False},
    "foley": {"system": "neuromag", "band": (80.0, 250.0), "artifacts": False},
    "von_ellenrieder": {"system": "ctf275", "band": (80.0, 160.0), "artifacts": True},
    "tamilia": {"system": "neuromag", "band": (80.0, 200.0), "artifacts": False},
}


@cache
def make_patient(
    duration: float, seed: int, system: str, band: tuple[float, float], artifacts: bool
) -> Patient:
    """Return a patient with one focus."""
    return simulate_patient(
        system=system, duration=duration, snr=SNRS, ripples_per_min=40.0, band=band, foci=1,
        artifacts=artifacts, shapes="varied", random_state=seed,
    )  # fmt: skip


def own_inputs(patient: Patient, method: str, atlas: str) -> dict[str, object]:
    """Return what a paper did to its data and where it put its virtual sensors."""
    info = patient.raw.info
    if method == "van_klink":
        return {"raw": mne_ripples.xsss(patient.raw)}
    if method == "foley":
        return {"fwd": make_forward(info, src=setup_atlas_source_space(atlas))}
    if method == "tamilia":
        # Ten shafts of ten contacts, 5 mm apart. The first starts at the focus.
        sources = patient.fwd["source_rr"]
        tips = np.r_[patient.foci[:1], np.random.default_rng(0).choice(sources, 9)]
        inward = sources.mean(axis=0) - tips
        inward /= np.linalg.norm(inward, axis=1, keepdims=True)
        contacts = np.vstack([tips + 0.005 * step * inward for step in range(10)])
        src = setup_electrode_source_space(contacts, info)
        return {"fwd": make_forward(info, src=src), "electrodes": contacts}
    return {}


def score(patient: Patient, method: str, **inputs: object) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return the planted ripples with their fate, and the method's totals."""
    inputs = {"raw": patient.raw, "fwd": patient.fwd} | inputs
    start = time.process_time()
    ripples = mne_ripples.find_ripples(method=method, **inputs)
    seconds = time.process_time() - start
    match = match_events(ripples, patient.ripples)
    foci = mne_ripples.find_foci(ripples)
    away = 1e3 * np.linalg.norm(foci[["x", "y", "z"]] - patient.foci[0], axis=1)
    stated = 1e3 * foci["error"].to_numpy()
    print(f"  {method}: foci {away.round()} mm from the truth, stated error {stated.round()}")
    return match.truth, {
        "false": match.n_false,
        "seconds": seconds,
        "minutes": ripples.duration / 60,
    }


def summarize(truth: pd.DataFrame, totals: pd.Series) -> list[str]:
    """Return the cells of one method's row."""
    recall = truth.groupby("snr")["found"].mean().reindex(SNRS)
    strong = truth[(truth["snr"] >= 8) & truth["frequency"].between(*SHARED_BAND)]
    return [
        *(f"{share:.2f}" for share in (*recall, strong["found"].mean())),
        f"{totals['false'] / totals['minutes']:.1f}",
        f"{1e3 * truth['error'].median():.0f}",
        f"{totals['seconds'] / totals['minutes']:.1f}",
    ]


def rst_table(rows: list[list[str]]) -> str:
    """Lay out rows, the header first, as a simple reStructuredText table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["=" * width for width in widths]
    lines = [rule, rows[0], rule, *rows[1:], rule]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def main() -> None:
    """Run every method on every patient."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--patients", type=int, default=1)
    parser.add_argument("--duration", type=float, default=60.0, help="seconds for each patient")
    parser.add_argument("--system", default="neuromag", help='of the table "same"')
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--tables", nargs="+", default=("own", "same"), choices=("own", "same"))
    parser.add_argument("--atlas", help="AAL's label volume; without it, foley has no own row")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)

    header = ["Method", *(f"SNR {snr}" for snr in SNRS)]
    header += ["Shared", "False/min", "Error (mm)", "s/min"]
    same = {"system": args.system, "band": (80.0, 250.0), "artifacts": True}
    for table in args.tables:
        rows, is_own = [header], table == "own"
        for method in args.methods:
            if is_own and (method not in OWN or (method == "foley" and not args.atlas)):
                continue
            scores = []
            for seed in range(args.patients):
                patient = make_patient(args.duration, seed, **(OWN[method] if is_own else same))
                inputs = own_inputs(patient, method, args.atlas) if is_own else {}
                scores.append(score(patient, method, **inputs))
            truths, totals = zip(*scores, strict=True)
            cells = summarize(pd.concat(truths), pd.DataFrame(totals).sum())
            rows.append([f"``{method}``", *cells])
            print(table, *rows[-1], flush=True)
        print(f"\n{rst_table(rows)}\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
