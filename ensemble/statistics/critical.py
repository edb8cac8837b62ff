"""The two critical values that every summary needs. SciPy has them, but is slow to load."""

import math
from functools import lru_cache

import numpy as np

Z95 = 1.959963984540054
# Fisher and Cornish (1960): the coefficients of z, z^3, ... in the term of each power of 1 / freedom.
_EXPANSION = (
    (4, (1, 1)),
    (96, (3, 16, 5)),
    (384, (-15, 17, 19, 3)),
    (92160, (-945, -1920, 1482, 776, 79)),
    (368640, (17955, -765, -1782, 930, 339, 27)),
)
_LARGE = 300  # degrees of freedom, from which that expansion is right to the last digit


def _share_within(angle: float, freedom: int) -> tuple[float, float]:
    """Return P(|t| < sqrt(freedom) tan(angle)) and its slope in the angle.

    The angle's density goes as cos^(freedom - 1). Its integrals up to the angle and up to pi / 2 are built
    by raising the power two at a time.
    """
    sine = math.sin(angle)
    cosine = math.cos(angle)
    if freedom % 2:
        first_power = 0
        part = angle
        whole = math.pi / 2
    else:
        first_power = 1
        part = sine
        whole = 1.0
    for power in range(first_power + 2, freedom, 2):
        part = (cosine ** (power - 1) * sine + (power - 1) * part) / power
        whole = whole * (power - 1) / power
    return part / whole, cosine ** (freedom - 1) / whole


@lru_cache(maxsize=64)
def errors_in_interval(n: int) -> float:
    """Return the standard errors from the mean of n values to an end of its 95% interval, by Student's t."""
    freedom = max(1, int(n) - 1)
    if freedom >= _LARGE:
        return Z95 + sum(
            Z95 * float(np.polyval(odd[::-1], Z95**2)) / divisor / freedom**power
            for power, (divisor, odd) in enumerate(_EXPANSION, start=1)
        )
    angle = math.atan(Z95 / math.sqrt(freedom))
    for _ in range(10):  # the share is concave, so Newton's steps rise to the root
        share, slope = _share_within(angle, freedom)
        angle += (0.95 - share) / slope
    return math.sqrt(freedom) * math.tan(angle)


def outside_median(n: int) -> int:
    """Return the largest k such that fewer than k of n values lie below the median with P <= 0.025."""
    fewest = max(0, n // 2 - 5 * math.isqrt(n) - 5)  # ten standard deviations out
    counts = np.arange(fewest, n - fewest)
    odds = np.cumprod(np.append(1.0, (n - counts) / (counts + 1)))
    return fewest + int((np.cumsum(odds) <= 0.025 * odds.sum()).sum())
