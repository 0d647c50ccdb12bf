"""Error bars cover the exact value as often as they should."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom
from two_body import two_body_energy

import fermibeads as fb

pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")


def slow(*values, id):
    return pytest.param(*values, id=id, marks=pytest.mark.validation)


@pytest.mark.parametrize(
    ("system", "tau", "propagator", "steps", "sweeps", "seeds"),
    [
        pytest.param(fb.System(2), 8, "pa", 8, 96, 24, id="small"),
        slow(fb.System(2), 8, "pa", 8, 128, 100, id="sign below 0.4"),
        slow(fb.System(3, 3, 2, fb.Harmonic(frequency=0.5)), 8, "bb3", 1, 96, 200, id="nodes"),
        slow(fb.System(2, 0, 2, fb.Coulomb(0.5)), 1, "pa", 4, 256, 100, id="weak Coulomb, like"),
        slow(fb.System(1, 1, 2, fb.Coulomb(0.5)), 1, "pa", 4, 256, 100, id="weak Coulomb, unlike"),
    ],
)
@pytest.mark.long
def test_coverage(system, tau, propagator, steps, sweeps, seeds):
    if system.solvable:
        exact = fb.energy(system, tau, propagator, steps=steps)
    else:
        exact = two_body_energy(
            lambda r: 0.5 / r, lambda r: -0.5 / r**2, tau, steps, not system.down
        )
    results, warned = [], 0
    for seed in range(seeds):
        run = fb.sample(system, tau, propagator, steps=steps, seed=seed, sweeps=sweeps)
        both = run, replace(run, plan=replace(run.plan, control_variates=False))
        results.append([(r.hamiltonian.mean - exact, r.hamiltonian.error) for r in both])
        warned += bool(run.warnings)
    print(f"\nsign {run.sign}, {warned} of {seeds} runs warned")
    for name, (off, error) in zip(("default", "plain"), np.moveaxis(results, 0, -1), strict=True):
        z = off / error
        within = [int((np.abs(z) < errors).sum()) for errors in (1, 2)]
        print(f"{name}: {within} within one and two errors, mean deviation {z.mean():.2f}")
        for count, chance in zip(within, (0.6827, 0.9545), strict=True):
            low, high = binom.interval(0.99, seeds, chance)
            assert low <= count <= high
        # Not the mean of z: with a skewed estimator that is not zero even without any bias.
        assert abs(off.mean()) < 3.5 * off.std(ddof=1) / seeds**0.5
