import numpy as np
from scipy import stats

from ensemble.statistics.critical import errors_in_interval, outside_median

SIZES = np.array([*range(2, 400), 1000, 10**4 + 1, 10**6, 10**9])


def test_students_t_is_scipys():
    np.testing.assert_allclose(
        [errors_in_interval(n) for n in SIZES], stats.t.ppf(0.975, SIZES - 1), rtol=1e-10
    )


def test_the_medians_interval_is_the_narrowest_that_covers():
    outside = np.array([outside_median(n) for n in SIZES.tolist()])
    assert (stats.binom.cdf(outside - 1, SIZES, 0.5) <= 0.025).all()
    assert (stats.binom.cdf(outside, SIZES, 0.5) > 0.025).all()
