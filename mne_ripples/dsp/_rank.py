"""The subspace that a covariance really spans."""

import numpy as np

# Removed components leave only rounding noise, far below the weakest live one. Mains and
# head-position coils also stand far above the rest, but they are few.
_GAP = 50.0
_GAP_AMONG_FEW = 1e8
_FEW = 32


def live_subspace(cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues, largest first, and eigenvectors above the rounding noise."""
    values, vectors = np.linalg.eigh(cov)
    values, vectors = values[::-1], vectors[:, ::-1]
    values = np.maximum(values, values[0] * 1e-16)
    among_few = np.arange(1, len(values)) < min(len(values) / 2, _FEW)
    ends = (values[:-1] > values[1:] * np.where(among_few, _GAP_AMONG_FEW, _GAP)) | (
        values[1:] < 1e-12 * values[0]
    )
    rank = int(ends.argmax()) + 1 if ends.any() else len(values)
    return values[:rank], vectors[:, :rank]
