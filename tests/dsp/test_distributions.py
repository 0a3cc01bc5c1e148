import numpy as np
import pytest
from scipy import stats

from mne_ripples.dsp._distributions import fit_distributions

LAWS = {
    "normal": stats.norm(20, 2),
    "exponential": stats.expon(0, 3),
    "uniform": stats.uniform(2, 5),
    "Rayleigh": stats.rayleigh(0, 3),
    "lognormal": stats.lognorm(0.5, 0, 6),
    "inverse Gaussian": stats.invgauss(0.4, 0, 15),
    "gamma": stats.gamma(4, 0, 2),
    "logistic": stats.logistic(30, 2),
    "extreme value": stats.gumbel_l(40, 2),
    "Weibull": stats.weibull_min(3, 0, 7),
    "log-logistic": stats.fisk(6, 0, 7),
    "Birnbaum-Saunders": stats.fatiguelife(0.7, 0, 6),
    "Nakagami": stats.nakagami(2.5, 0, 7),
    "Rician": stats.rice(2, 0, 3),
    "generalised Pareto": stats.genpareto(-0.3, 0, 5),
    "t": stats.t(5, 60, 2),
    "GEV": stats.genextreme(-0.15, 6, 1),
}


@pytest.mark.parametrize("family", LAWS)
def test_recovers_each_family(family):
    law = LAWS[family]
    values = law.ppf((np.arange(1000) + 0.5) / 1000)
    fits = fit_distributions(values)
    own = next(fit for fit in fits if fit.family == family)
    assert own.log_likelihood >= law.logpdf(values).mean() - 1e-5
    assert own.log_likelihood > fits[0].log_likelihood - 1e-3  # some families contain others
    np.testing.assert_allclose([own.mean, own.std], [law.mean(), law.std()], rtol=0.02)


def test_a_large_sample_with_a_heavy_tail():
    best = fit_distributions(stats.genextreme(-0.7, 6, 1).rvs(100_000, random_state=0))[0]
    assert (best.family, best.std) == ("GEV", np.inf)
    assert best.mean == pytest.approx(stats.genextreme(-0.7, 6, 1).mean(), rel=0.03)
