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
