"""Read the clinical evidence that the settings name, and run the analyses that it allows."""

from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from ..analysis._bundle import Analyses, run_analyses
from ..analysis._clinical._resection import read_resection
from ..analysis._spikes._spikes import fit_spikes, read_spikes
from ..anatomy._placement import place
from ..preprocessing._channels import channel_positions
from ..results._file import read_ripples
from ..results._ripples import Ripples
from ._head import read_forward, read_positions, to_head
from ._job import Forwards, Raws
from ._recordings import has_dipoles
from ._settings import Settings, Values
from ._transcript import collect_warnings

T = TypeVar("T")


def analyse(
    ripples: Ripples, settings: Settings, raws: Raws, forwards: Forwards
) -> tuple[Analyses, list[str]]:
    """Run each analysis whose inputs are given, and keep their warnings for the report."""
    with collect_warnings() as notes:
        analyses = run_analyses(
            ripples,
            raw=one_or_all(raws),
            fwd=None if ripples._on_channels() else one_or_all(forwards),
            atlas=settings.atlas,
            subjects_dir=settings.subjects_dir,
            **_read_evidence(ripples, settings, raws),
        )
    return analyses, notes


def _read_evidence(ripples: Ripples, settings: Settings, raws: Raws) -> Values:
    inputs: Values = {}
    if settings.resection:
        inputs["resection"] = read_resection(
            settings.resection,
            ripples,
            subjects_dir=settings.subjects_dir,
            space=settings.resection_space,
        )
    if settings.spikes and has_dipoles(settings):
        inputs["spikes"] = read_spikes(settings.per_run("spikes", 1)[0])
    elif (settings.spikes or settings.annotated_spikes) and _fits_dipoles(ripples):
        inputs["spikes"] = fit_spikes(raws, picks=settings.picks)
    if settings.soz:
        inputs["soz"] = _onset_zone(ripples, settings.soz, settings)
    if settings.ieeg_result:
        inputs["ieeg"] = read_ripples(settings.ieeg_result)
    if settings.wmem_fwd:
        inputs["wmem_fwd"] = read_forward(settings.wmem_fwd)
    return inputs


def _fits_dipoles(ripples: Ripples) -> bool:
    """Tell whether spikes can be located; if not, only their times are used."""
    info = ripples.runs[0].info
    outside = {"mag", "grad", "eeg"}.issuperset(info.get_channel_types())
    return (
        outside
        and "bipolar" not in ripples.runs[0].steps
        and not np.isnan(channel_positions(info)).all()
    )


def _onset_zone(ripples: Ripples, given: str, settings: Settings) -> list[str] | pd.DataFrame:
    if not Path(given).is_absolute():
        return [name.strip() for name in given.split(",")]
    anatomy = partial(place, ripples, subjects_dir=settings.subjects_dir, fallback=False)
    return to_head(read_positions(given, settings), anatomy, settings)


def one_or_all(runs: list[T] | None) -> T | list[T] | None:
    """Return a single run by itself, and several as they are."""
    return runs[0] if runs and len(runs) == 1 else runs
