"""Show that the scan's result does not hang on the constants that weigh muscle against brain.

    python benchmarks/muscle_constants.py [--seeds 0 1 2]

Each constant is halved and doubled, on patients whose foci lie under the temporal muscles.
"""

import argparse
import warnings
from unittest import mock

import mne
import numpy as np
import pandas as pd

from mne_ripples import find_ripples
from mne_ripples.detectors._scan import _candidates, _confidence, _muscle, _on_sources
from mne_ripples.simulation import match_events, simulate_patient

# Each constant, and the modules that hold its name.
CONSTANTS = {
    "MODEL_ERROR": [_muscle],
    "MOST_ODDS": [_muscle, _confidence],
    "_RIPPLES_A_TWITCH": [_muscle],
    "MOST_SHIFT": [_candidates, _confidence, _on_sources],
}


def measure(patients: list) -> dict[str, float]:
    """Return the recall and the false marks a minute."""
    matches = [match_events(find_ripples(p.raw, p.fwd), p.ripples) for p in patients]
    return {
        "recall": np.mean([match.recall for match in matches]),
        "false a minute": np.mean([match.false_per_min for match in matches]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    seeds = parser.parse_args().seeds
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    setting = dict(system="ctf151", duration=180.0, sfreq=600.0, spacing=9.0, shapes="varied")
    under_muscle = [(0.062, 0.02, 0.035), (-0.062, 0.02, 0.035)]
    setting |= dict(snr=(5, 8, 15), foci=under_muscle, artifacts=("muscle", "spikes"))
    patients = [simulate_patient(**setting, random_state=seed) for seed in seeds]
    rows = {"as they are": measure(patients)}
    for name, modules in CONSTANTS.items():
        for factor in (0.5, 2):
            value = factor * getattr(modules[0], name)
            patches = [mock.patch.object(module, name, value) for module in modules]
            for patch in patches:
                patch.start()
            rows[f"{name} = {value:g}"] = measure(patients)
            mock.patch.stopall()
    print(pd.DataFrame(rows).T.round(2).to_string())
