"""Compare xSSS with MNE's search for bad channels followed by tSSS.

    python benchmarks/xsss.py [--duration 120] [--seeds 3] [--data FOLDER] [--no-times]

Times are CPU seconds on one thread, for the first patient. With --data, the folder of outside
test data, the plain steps are also compared with the output of MNE and of MaxFilter.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from mne.preprocessing import find_bad_channels_maxwell, maxwell_filter
from threadpoolctl import threadpool_limits

import mne_ripples
from mne_ripples.preprocessing import find_faulty_channels
from mne_ripples.simulation import match_events, simulate_patient


def seconds(call: Callable[[], object]) -> float:
    """Return the CPU time of a call."""
    start = time.process_time()
    call()
    return time.process_time() - start


def ripple_band_amplitude(raw: mne.io.BaseRaw) -> float:
    """Return the median over gradiometers of the RMS in 80-250 Hz."""
    data = raw.get_data("grad", tmax=30)
    return float(np.median(mne.filter.filter_data(data, raw.info["sfreq"], 80, 250).std(axis=1)))


def time_both(raw: mne.io.BaseRaw) -> None:
    """Print the time of xSSS and of MNE's two steps."""

    def with_mne() -> None:
        marked = raw.copy()
        marked.info["bads"] = sum(find_bad_channels_maxwell(raw), [])
        maxwell_filter(marked, st_duration=10.0, st_correlation=0.9)

    ours, theirs = seconds(lambda: mne_ripples.xsss(raw)), seconds(with_mne)
    print(f"xsss {ours:.1f} s, MNE {theirs:.1f} s: {theirs / ours:.1f} times as fast")


def score(seed: int, duration: float, folder: Path, timed: bool) -> dict[str, float]:
    """Return one patient's figures, before and after xSSS and a FIF round trip."""
    patient = simulate_patient(duration=duration, foci=2, shapes="varied", random_state=seed)
    if timed and seed == 0:
        time_both(patient.raw)
    flagged = find_faulty_channels(patient.raw).ch_names
    mne_ripples.xsss(patient.raw, bads=flagged).save(folder / "clean_raw.fif", overwrite=True)
    clean = mne.io.read_raw_fif(folder / "clean_raw.fif")
    plain = maxwell_filter(patient.raw.copy().crop(0, 30))
    row = {
        "faulty found": len(set(flagged) & set(patient.faulty)) / len(patient.faulty),
        "good flagged": len(set(flagged) - set(patient.faulty)),
        "amplitude over SSS": ripple_band_amplitude(clean) / ripple_band_amplitude(plain),
    }
    for name, raw in (("before", patient.raw), ("after", clean)):
        match = match_events(mne_ripples.find_ripples(raw, patient.fwd), patient.ripples)
        row[f"recall {name}"] = match.recall
        row[f"false a minute {name}"] = match.false_per_min
        row[f"error in mm {name}"] = 1e3 * match.location_error
    return row


def compare_with_maxfilter(folder: Path) -> None:
    """Print the median over channels of the difference as a share of the signal."""
    raw = mne.io.read_raw_fif(folder / "test_move_anon_erm_raw.fif", allow_maxshield="yes")
    plain = dict(origin=(0, 0.013, -0.006), coord_frame="meg", regularize=None, st_duration=None)
    temporal = plain | dict(st_duration=1.0, st_correlation=0.98)
    files = dict(calibration=folder / "sss_cal_3053.dat", cross_talk=folder / "ct_sparse.fif")
    cases = {"devOrigin": plain, "st1": temporal}
    cases["st1FineCalCrossTalkRegIn"] = temporal | files | dict(regularize="in")

    def difference(first: mne.io.BaseRaw, second: mne.io.BaseRaw) -> float:
        a, b = first.get_data("meg"), second.get_data("meg")
        return float(np.median(np.linalg.norm(a - b, axis=1) / np.linalg.norm(b, axis=1)))

    for name, options in cases.items():
        ours = mne_ripples.xsss(raw, cross_validate=False, **options)
        by_mne = maxwell_filter(raw, **options)
        maxfilter = mne.io.read_raw_fif(folder / f"test_move_anon_erm_{name}_raw_sss.fif")
        print(
            f"{name}: from MNE {difference(ours, by_mne):.1e}, from MaxFilter "
            f"{difference(ours, maxfilter):.2%} (MNE from MaxFilter "
            f"{difference(by_mne, maxfilter):.2%})"
        )


def main() -> None:
    """Run the comparison."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=120.0)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--no-times", dest="timed", action="store_false")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    if args.data:
        compare_with_maxfilter(args.data / "mne-testing-data" / "SSS")
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        rows = pd.DataFrame(
            [score(seed, args.duration, Path(folder), args.timed) for seed in range(args.seeds)]
        )
    print(rows.T.assign(mean=rows.mean()).round(2))


if __name__ == "__main__":
    main()
