"""Whether error bars hold the exact value as often as they should."""

import numpy as np
from scipy.stats import binom


def calibrated(found, exact):
    off = np.array([(energy.mean - exact) / energy.error for energy in found])
    print(f"within 1 and 2: {(abs(off) < 1).sum()}, {(abs(off) < 2).sum()} of {len(off)};", end=" ")
    print(f"mean {off.mean():.2f}, scatter {off.std():.2f}")
    for errors, chance in (1, 0.6827), (2, 0.9545):
        assert (abs(off) < errors).sum() >= binom.ppf(0.002, len(off), chance)
    assert abs(off.mean()) < 0.6
    assert off.std() > 0.35


def neither_too_small_nor_too_wide(found, exact=None):
    return 0.7 < deviation_over_error(found, exact) < 1.2


def deviation_over_error(found, exact=None):
    """The root mean square of deviation / error. With no exact value the mean stands in for it."""
    means, errors = np.array([(estimate.mean, estimate.error) for estimate in found]).T
    off = (means - (means.mean() if exact is None else exact)) / errors
    spread = np.sqrt(off @ off / (len(off) - (exact is None)))
    print(f"{means.mean():.5f}, errors {errors.mean():.2g}; deviation / error", end=" ")
    print(f"has the mean {off.mean():.2f} and the root mean square {spread:.2f} in {len(off)} runs")
    return spread
