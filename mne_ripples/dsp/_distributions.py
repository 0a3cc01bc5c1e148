"""The distribution that fits positive values best, by maximum likelihood."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

N_QUANTILES = 2000  # a larger sample is fitted through this many of its quantiles


class Fit(NamedTuple):
    """A fitted family. Its mean and standard deviation may be infinite."""

    family: str
    mean: float
    std: float
    log_likelihood: float


def fit_distributions(values: np.ndarray) -> list[Fit]:
    """Fit 17 families to positive values that are not all equal; the best comes first.

    The log-likelihood is given per value.
    """
    x = np.asarray(values, float).ravel()
    if len(x) > N_QUANTILES:
        x = np.quantile(x, (np.arange(N_QUANTILES) + 0.5) / N_QUANTILES)
    fits = []
    with np.errstate(all="ignore"):
        for name, (family, parameters) in (_closed_forms(x) | _searched(x)).items():
            moments = np.nan_to_num(family.stats(*parameters), nan=np.inf, posinf=np.inf)
            likelihood = float(family.logpdf(x, *parameters).mean())
            if np.isfinite(likelihood):
                fits.append(Fit(name, float(moments[0]), float(np.sqrt(moments[1])), likelihood))
    return sorted(fits, key=lambda fit: -fit.log_likelihood)


def _closed_forms(x: np.ndarray) -> dict[str, tuple[Any, tuple]]:
    mean, logs = x.mean(), np.log(x)
    shape = 1 / np.mean(1 / x - 1 / mean)
    return {
        "normal": (stats.norm, (mean, x.std())),
        "exponential": (stats.expon, (0, mean)),
        "uniform": (stats.uniform, (x.min(), np.ptp(x))),
        "Rayleigh": (stats.rayleigh, (0, np.sqrt(np.mean(x**2) / 2))),
        "lognormal": (stats.lognorm, (logs.std(), 0, np.exp(logs.mean()))),
        "inverse Gaussian": (stats.invgauss, (mean / shape, 0, shape)),
    }


def _searched(x: np.ndarray) -> dict[str, tuple[Any, tuple]]:
    """Fit the families that have no closed form, each from a start that moments give."""
    mean, std, median, rms = x.mean(), x.std(), np.median(x), np.sqrt(np.mean(x**2))
    cv = np.log(x).std()  # the coefficient of variation, less swayed by outliers
    gumbel, logistic, exp = std * np.sqrt(6) / np.pi, np.sqrt(3) / np.pi, np.exp
    # Each function maps offsets from the start, all of order 1, to SciPy's parameters.
    families: dict[str, tuple[Any, Callable[..., tuple]]] = {
        "gamma": (stats.gamma, lambda a, b: (exp(a) / cv**2, 0, mean * cv**2 * exp(b - a))),
        "logistic": (stats.logistic, lambda a, b: (median + a * std, logistic * std * exp(b))),
        "extreme value": (stats.gumbel_l, lambda a, b: (mean + a * std, np.ptp(x) / 4 * exp(b))),
        "Weibull": (stats.weibull_min, lambda a, b: (exp(a) / cv, 0, mean * exp(b))),
        "log-logistic": (stats.fisk, lambda a, b: (exp(a) / logistic / cv, 0, median * exp(b))),
        "Birnbaum-Saunders": (stats.fatiguelife, lambda a, b: (cv * exp(a), 0, median * exp(b))),
        "Nakagami": (stats.nakagami, lambda a, b: (exp(a) / 4 / cv**2, 0, rms * exp(b))),
        "Rician": (stats.rice, lambda a, b: (mean / std * exp(a - b), 0, std * exp(b))),
        "generalised Pareto": (stats.genpareto, lambda a, b: (max(a, -1), 0, mean * exp(b))),
        "t": (stats.t, lambda a, b, c: (5 * exp(min(a, 10)), median + b * std, std * exp(c))),
        "GEV": (stats.genextreme, lambda a, b, c: (min(a, 1), median + b * std, gumbel * exp(c))),
    }
    return {name: (family, _search(x, family, place)) for name, (family, place) in families.items()}


def _search(x: np.ndarray, family: Any, place: Callable[..., tuple]) -> tuple:
    def cost(offsets: np.ndarray) -> float:
        value = -family.logpdf(x, *place(*offsets)).mean()
        return float(value) if np.isfinite(value) else 1e300

    size = place.__code__.co_argcount
    simplex = np.r_[np.zeros((1, size)), -0.2 * np.eye(size)]
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-6}
    return place(*optimize.minimize(cost, simplex[0], method="Nelder-Mead", options=options).x)
