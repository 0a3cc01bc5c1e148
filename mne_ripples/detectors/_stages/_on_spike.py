"""Tell which events ride on a spike, for any method."""

import numpy as np
import pandas as pd

from ..._parallel import thread_map
from ...dsp._transients import ride_spikes
from ...io._descriptions import SPIKE
from ...preprocessing._recording import Recording
from ...preprocessing._spans import in_spans
from .._base import Findings
from ._grouping import bounds_of, overlaps_any
from ._traces import Traces

_REACH = 1.5  # s either side of an event, which show the background of its trace
_PIECE = 20.0  # s whose events are read together
_BESIDE = 0.05  # s between a ripple and a spike's mark, as in flag_spike_ripples


def flag_on_spike(findings: Findings, recording: Recording) -> pd.DataFrame:
    """Return the events with ``on_spike``: from each one's own trace, or from a user's mark.

    A mark outranks the trace. A spike that nobody marked is still a spike, since most users mark
    a sample of them.
    """
    events = findings.events
    if not len(events):
        return events.assign(on_spike=np.zeros(0, bool))
    if not {"sample", "n_samples", "sensor"} <= set(events):
        return events  # the result refuses these, with the reason
    own = events["on_spike"] if "on_spike" in events else _from_traces(findings, recording)
    marks, beside = recording.annotated(SPIKE), round(_BESIDE * recording.sfreq)
    is_marked = overlaps_any(*bounds_of(events), marks - beside, marks + beside)
    return events.assign(on_spike=np.asarray(own, bool) | is_marked)


def _from_traces(findings: Findings, recording: Recording) -> np.ndarray:
    traces, sfreq = Traces.of(recording, findings.virtual_sensors), recording.sfreq
    rows = pd.Index(traces.names).get_indexer(findings.events["sensor"])
    starts, stops = bounds_of(findings.events)
    middles, reach = (starts + stops) // 2, round(_REACH * sfreq)
    spans = np.searchsorted(recording.spans[:, 0], middles, side="right").clip(1) - 1
    is_known = (rows >= 0) & in_spans(middles, recording.spans)
    pieces = pd.DataFrame({"span": spans, "piece": middles // round(_PIECE * sfreq)})[is_known]
    amplitudes = findings.events.get("amplitude", pd.Series(0.0, findings.events.index))
    sizes = np.nan_to_num(amplitudes.to_numpy(float) / traces.units[rows])
    found = np.zeros(len(rows), bool)

    def judge(own: np.ndarray) -> None:
        first, last = middles[own].min() - reach, middles[own].max() + reach + 1
        data = recording.read(first, last, recording.spans[spans[own[0]]])
        for part in np.array_split(own, -(-len(own) // 128)):
            used, which = np.unique(rows[part], return_inverse=True)
            projected = traces.project(data, used)
            windows = np.lib.stride_tricks.sliding_window_view(projected, 2 * reach + 1, axis=1)
            half = (stops - starts)[part] / (2 * sfreq)
            around = windows[which, middles[part] - reach - first]
            found[part] = ride_spikes(around, sfreq, -half, half, sizes[part])

    groups = pieces.groupby(["span", "piece"]).groups.values()
    list(thread_map(judge, [np.asarray(group) for group in groups]))
    return found
