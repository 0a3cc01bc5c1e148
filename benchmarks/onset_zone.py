"""How near the ripple onset zone lies to where simulated ripples start, and the time to find it.

python benchmarks/onset_zone.py [--seeds 5] [--duration 64]
"""

import argparse
import time

import mne
import numpy as np
import pandas as pd

import mne_ripples
from mne_ripples.analysis import localize_ripples
from mne_ripples.simulation import simulate_patient

XYZ = ["x", "y", "z"]
THRESHOLDS = (0.2, 0.35, 0.5, 0.65, 0.8, 0.9)


def error(positions, site):
    """Return the distance of each position from a site, in millimetres."""
    return 1e3 * np.linalg.norm(np.atleast_2d(positions) - site, axis=1)


def zones(ripples, site):
    """Measure both zones of one result."""
    found = mne_ripples.find_propagation(ripples)
    return {
        "sequences": len(found.sequences),
        "ripple onset zone (mm)": error(found.onset_zone[XYZ].mean(), site).item(),
        "ripple zone (mm)": error(found.ripple_zone[XYZ].mean(), site).item(),
        "onset sensors": len(found.onset_zone),
    }


def overlaps(ripples, sites):
    """Yield the Dice overlap of each zone, at each threshold, with the sensors near its sites."""
    near = np.array([error(ripples.sensors[XYZ], site) <= 10 for site in sites])
    truths = {"onset": near[0], "ripple": near.any(axis=0)}
    for threshold in THRESHOLDS:
        found = mne_ripples.find_propagation(ripples, threshold=threshold)
        for kind, zone in {"onset": found.onset_zone, "ripple": found.ripple_zone}.items():
            inside, truth = ripples.sensors["name"].isin(zone["name"]).to_numpy(), truths[kind]
            dice = 2 * np.sum(inside & truth) / (inside.sum() + truth.sum())
            yield {"zone": kind, "threshold": threshold, "dice": dice}


def refinement(patient):
    """Compare the grid, single fits and the joint fit for ripples that stay in one place."""
    ripples = mne_ripples.find_ripples(patient.raw, patient.fwd)
    found = localize_ripples(ripples, patient.raw, patient.fwd)
    sensors = ripples.sensors.set_index("name").loc[ripples.accepted["sensor"], XYZ]
    return {
        "best sensor": np.median(error(sensors, patient.foci[0])),
        "each ripple": np.median(error(found.events[XYZ], patient.foci[0])),
        "focus": error(found.foci[XYZ][:1], patient.foci[0]).item(),
    }


def time_a_million(ripples):
    """Time the worst case, in which every sensor sees every ripple."""
    names, ripples = ripples.sensors["name"].to_numpy(), ripples.copy()
    count = 1_000_000 // len(names) + 1
    ripples.events = ripples.accepted.iloc[[0] * count].reset_index(drop=True)
    event = np.repeat(np.arange(count), len(names))
    sample = 200 * event + np.random.default_rng(0).integers(40, size=len(event))
    ripples.detections = pd.DataFrame(
        dict(event=event, sensor=np.tile(names, count), sample=sample, onset=sample / 1e3)
    ).assign(n_samples=60, duration=0.06, frequency=120.0)
    start = time.process_time()
    mne_ripples.find_propagation(ripples)
    print(f"{len(event):,} detections on {len(names)} sensors: {time.process_time() - start:.1f} s")


def main():
    """Print a row for each patient and method, and the medians."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--duration", type=float, default=64.0)
    args = parser.parse_args()
    mne.set_log_level("error")
    rows, refined, sweep = [], [], []
    for seed in range(args.seeds):
        options = dict(duration=args.duration, snr=8, foci=1, spacing=8.0, random_state=seed)
        options["shapes"] = "varied"
        # Tamilia et al. analyse only stretches that they chose as free of artefacts.
        for data, artifacts in [("clean", ("spikes", "mains")), ("artefacts", True)]:
            patient = simulate_patient(spread=True, artifacts=artifacts, **options)
            for method in ("scan", "tamilia"):
                ripples = mne_ripples.find_ripples(patient.raw, patient.fwd, method=method)
                rows.append({"method": method, "data": data} | zones(ripples, patient.foci[0]))
                if method == "scan":
                    sweep += overlaps(ripples, patient.sites[0])
        refined.append(refinement(simulate_patient(**options)))
    table = pd.DataFrame(rows)
    print(table.round(1).to_string())
    print(table.groupby(["method", "data"]).median().round(1).to_string())
    dice = pd.DataFrame(sweep).pivot_table("dice", "zone", "threshold")
    print("Mean overlap of scan's zones with the truth", dice.round(2), sep="\n")
    print("Error without spread (mm)", pd.DataFrame(refined).median().round(1), sep="\n")
    time_a_million(ripples)


if __name__ == "__main__":
    main()
