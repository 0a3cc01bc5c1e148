"""Compare the six methods on the same simulated patients, and print a table for the manual.

    python benchmarks/compare_methods.py [--patients 4] [--duration 120] [--methods scan foley]

Each patient has one focus, spikes, muscle, sensor faults and mains. Every method runs with its
defaults on the same forward solution. The ripples span 80-250 Hz, more than some methods search,
so "Shared" is the recall for those of 80-120 Hz with an SNR of 8 or more. Time is in CPU seconds
on one thread for a minute of recording.
"""

import argparse
import time

import mne
import pandas as pd
from threadpoolctl import threadpool_limits

import mne_ripples
from mne_ripples.simulation import Patient, match_events, simulate_patient

METHODS = ("scan", "van_klink", "migliorelli", "foley", "von_ellenrieder", "tamilia")
SNRS = (3, 5, 8, 15)
SHARED_BAND = (80.0, 120.0)


def score(patient: Patient, method: str) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return the planted ripples with their fate, and the method's totals."""
    start = time.process_time()
    ripples = mne_ripples.find_ripples(patient.raw, patient.fwd, method=method)
    seconds = time.process_time() - start
    match = match_events(ripples, patient.ripples)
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
    parser.add_argument("--patients", type=int, default=4)
    parser.add_argument("--duration", type=float, default=120.0, help="seconds for each patient")
    parser.add_argument("--system", default="neuromag", help="as in simulate_patient")
    parser.add_argument("--methods", nargs="+", default=METHODS)
    args = parser.parse_args()
    mne.set_log_level("ERROR")

    truths: dict[str, list[pd.DataFrame]] = {method: [] for method in args.methods}
    totals: dict[str, list[dict[str, float]]] = {method: [] for method in args.methods}
    for seed in range(args.patients):
        patient = simulate_patient(
            system=args.system, duration=args.duration, snr=SNRS, ripples_per_min=30.0, foci=1,
            random_state=seed,
        )  # fmt: skip
        for method in args.methods:
            truth, total = score(patient, method)
            truths[method].append(truth)
            totals[method].append(total)

    header = [
        "Method",
        *(f"SNR {snr}" for snr in SNRS),
        "Shared",
        "False/min",
        "Error (mm)",
        "s/min",
    ]
    rows = [
        [f"``{m}``", *summarize(pd.concat(truths[m]), pd.DataFrame(totals[m]).sum())]
        for m in args.methods
    ]
    print(rst_table([header, *rows]))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
