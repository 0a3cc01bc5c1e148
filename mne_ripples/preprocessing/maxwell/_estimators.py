"""Leave-one-out residuals, sensor noise and the regularised estimate of the moments.

A ``basis`` has a row per sensor, and its first ``n_internal`` columns are internal harmonics.
"""

import numpy as np
from scipy import linalg

# Every internal field is given at least this power, in units of the sensor noise. A ripple's
# source is too seldom active to show in a covariance, and must not be filtered out.
_FLOOR = 0.1


def residual_projector(basis: np.ndarray) -> np.ndarray:
    """Return the identity less the hat matrix."""
    axes = np.linalg.qr(basis / np.linalg.norm(basis, axis=0))[0]
    return np.eye(len(basis)) - axes @ axes.T


def leave_one_out(projector: np.ndarray) -> np.ndarray:
    """Return the matrix that predicts each sensor from all others.

    The error of that prediction is the ordinary residual divided by one less the sensor's
    leverage, so no fit is repeated (the PRESS residual of Allen 1974, Technometrics 16:125).
    """
    return np.eye(len(projector)) - projector / np.diag(projector)[:, None]


def sensor_noise(basis: np.ndarray, covs: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each sensor's own noise, from several covariances.

    A leave-one-out residual holds the sensor's noise and some of its neighbours'. Weighting the
    fit by the last estimate and repeating separates them (restricted maximum likelihood;
    Harville 1977, J Am Stat Assoc 72:320), and keeps a loud sensor from raising the others. The
    median over ``covs`` ignores rare artefacts.
    """
    noise = np.ones(len(basis))
    for _ in range(12):
        projector = residual_projector(basis / noise[:, None])
        rows = projector / noise
        power = np.median(np.einsum("kij,ij->ki", rows @ covs, rows), axis=0)
        before, noise = noise, noise * np.sqrt(np.maximum(power, 0) / np.diag(projector))
        if not np.median(noise) > 0:  # simulated data that the harmonics explain in full
            return before
        # Nothing checks a sensor that the fit leans on fully, and its estimate would sink to 0.
        noise = np.maximum(noise, 0.7 * typical(noise, kinds))
        change = np.log(noise / before)
        if np.abs(change - np.median(change)).max() < 0.02:
            break
    return noise


def typical(values: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Return, for each sensor, the median over the sensors of its kind."""
    medians = {kind: np.median(values[kinds == kind]) for kind in set(kinds)}
    return np.array([medians[kind] for kind in kinds])


def internal_factor(basis: np.ndarray, n_internal: int, cov: np.ndarray) -> np.ndarray:
    """Return F such that the internal moments have covariance F F', strongest column first.

    ``basis`` and ``cov`` are whitened by the sensor noise.
    """
    signal = _excess(basis[:, :n_internal], basis[:, n_internal:], cov, 1.0)
    # Coordinates in which a moment's size is that of its field at the sensors.
    fields = np.linalg.qr(basis[:, :n_internal])[1]
    power, directions = linalg.eigh(fields @ signal @ signal.T @ fields.T)
    return linalg.solve_triangular(fields, directions * np.sqrt(power + _FLOOR))[:, ::-1]


def external_factor(basis: np.ndarray, n_internal: int, cov: np.ndarray) -> np.ndarray:
    """Return the same for the external moments. ``cov`` may be of a wider band than the noise."""
    residual = linalg.null_space((basis / np.linalg.norm(basis, axis=0)).T)
    noise = np.median(linalg.eigvalsh(residual.T @ cov @ residual))
    return _excess(basis[:, n_internal:], basis[:, :n_internal], cov, noise)


def moment_filters(basis: np.ndarray, factor: np.ndarray | None) -> np.ndarray:
    """Return the matrix from sensors to moments: the pseudo-inverse, if ``factor`` is None.

    Otherwise the basis is whitened, Cx is ``factor @ factor.T``, and ``factor @ filters`` is
    Cx S' (S Cx S' + Cn)^-1, cf. Foster 1961, as in van Klink et al. 2017, Appendix A.1.
    """
    if factor is None:
        size = np.linalg.norm(basis, axis=0)
        return np.linalg.pinv(basis / size) / size[:, None]
    # Least squares with a ridge; the normal equations would square a wide range of sizes.
    axes, triangle = np.linalg.qr(np.r_[basis @ factor, np.eye(factor.shape[1])])
    return linalg.solve_triangular(triangle, axes[: len(basis)].T)


def _excess(wanted: np.ndarray, other: np.ndarray, cov: np.ndarray, noise: float) -> np.ndarray:
    """Return a factor of the covariance of least-squares moments, less what noise adds to it."""
    if not wanted.size:
        return np.zeros((0, 0))
    axes, to_axes = np.linalg.qr(residual_projector(other) @ wanted)
    power, directions = linalg.eigh(axes.T @ cov @ axes)
    return linalg.solve_triangular(to_axes, directions * np.sqrt(np.maximum(power - noise, 0)))
