"""Runs of consecutive samples. A run is a row, a start and a stop (exclusive)."""

import numpy as np

Runs = tuple[np.ndarray, np.ndarray, np.ndarray]


def find_runs(mask: np.ndarray, min_length: int = 1) -> Runs:
    """Return the rows, starts and stops of the runs of True, sorted by row and start.

    A one-dimensional mask counts as row 0.
    """
    mask = np.atleast_2d(mask)
    width = mask.shape[1] + 1
    padded = np.zeros((len(mask), width + 1), bool)
    padded[:, 1:-1] = mask
    rows, edges = np.divmod(np.flatnonzero(padded[:, 1:] != padded[:, :-1]), width)
    starts, stops = edges[::2], edges[1::2]
    keep = stops - starts >= min_length
    return rows[::2][keep], starts[keep], stops[keep]


def label_runs(rows: np.ndarray, starts: np.ndarray, stops: np.ndarray, gap: float) -> np.ndarray:
    """Label runs so that those of one row that are less than ``gap`` apart share a label.

    Labels count up by row and start. With ``gap=0`` runs must share a sample.
    """
    labels = np.zeros(len(rows), np.int64)
    if len(rows):
        order = np.lexsort((starts, rows))
        # Laying the rows end to end lets one running maximum serve them all.
        shift = rows[order].astype(np.int64) * int(stops.max() - starts.min() + abs(gap) + 1)
        reach = np.maximum.accumulate(stops[order] + shift)
        labels[order[1:]] = np.cumsum((starts[order] + shift)[1:] - reach[:-1] >= gap)
    return labels


def merge_runs(rows: np.ndarray, starts: np.ndarray, stops: np.ndarray, gap: float) -> Runs:
    """Join the runs of each row that are less than ``gap`` samples apart."""
    if not len(rows):
        return rows, starts, stops
    labels = label_runs(rows, starts, stops, gap)
    order = np.lexsort((starts, labels))
    first = np.flatnonzero(np.diff(labels[order], prepend=-1))
    return rows[order][first], starts[order][first], np.maximum.reduceat(stops[order], first)
