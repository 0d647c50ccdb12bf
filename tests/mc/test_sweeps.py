"""The moves of single electrons, which a trial state without backflow allows."""

from functools import partial
from itertools import combinations
from math import hypot, inf

import numpy as np
import pytest
from diffusion import first_trial
from numpy.polynomial.chebyshev import chebval

import fermibeads as fb
from fermibeads.mc.backend import run_compiled
from fermibeads.mc.dmc.correlations import Correlations
from fermibeads.mc.dmc.diffusion import diffuse, moves_singly
from fermibeads.methods.search import Key
from fermibeads.methods.solving import unsolved
from fermibeads.numeric.diagonalisation.basis import Sector

U = fb.Dressing(0.8, 0, 0.2, -0.3, 0.9, (0.1, -0.2), (0.05, -0.1, 0.02), (-0.1, 0.2, 0.03, 0.01))


def u_of(x, up):
    """U from the formula in the docstring of `Dressing`."""
    n, r2 = x.shape[1], (x**2).sum(axis=0)
    z, spins = r2 / (r2 + 4 * n ** (2 / 3)), np.where(np.arange(n) < up, 1, -1)
    u = U.trap * r2.sum() / 2 + chebval(2 * z - 1, [0, *U.radial]).sum()
    for i, j in combinations(range(n), 2):
        r = np.linalg.norm(x[:, i] - x[:, j])
        s = r / (r + 3)
        u += r * s * chebval(2 * s - 1, U.like if spins[i] == spins[j] else U.unlike)
    d = x[:, :, None] - x[:, None]
    f = d * (1 + (d**2).sum(axis=0) / U.softening**2) ** -1.5
    return u + U.charge * (f.sum(axis=2) ** 2).sum() + U.spin * ((f @ spins) ** 2).sum()


def with_a_move(jastrow, x, to):
    """The whole factor, and U of the last electron where it is and at another position."""
    i = x.shape[1] - 1
    old, elsewhere = jastrow.of_electron(x, i, int(i >= jastrow.up), jastrow.fields(x))
    return jastrow(x), old, elsewhere(to)


@pytest.mark.parametrize(("up", "down", "dim"), [(3, 2, 2), (4, 0, 3)])
def test_the_jastrow_factor_is_that_of_its_formula(up, down, dim):
    rng, h = np.random.default_rng(1), 1e-4
    x, to = rng.standard_normal((dim, up + down)), rng.standard_normal(dim)
    jastrow = Correlations.of(U, np.zeros((2, 9)), up)
    walkers = (np.repeat(each[..., None], 32, axis=-1) for each in (x, to))
    whole, old, new = run_compiled(with_a_move, 0, jastrow, *walkers)
    moves, moved = h * np.eye(x.size).reshape(-1, *x.shape), np.column_stack([x[:, :-1], to])

    def differences(x):
        ahead, behind = (np.array([u_of(x + s * d, up) for d in moves]) for s in (1, -1))
        return (ahead - behind).reshape(x.shape) / (2 * h), (ahead + behind - 2 * u_of(x, up)).sum()

    gradient, bend = differences(x)
    assert -whole.value[0] == pytest.approx(u_of(x, up), rel=1e-12)
    assert -whole.gradient[..., 0] == pytest.approx(gradient, abs=1e-6)
    assert -whole.laplacian[0] == pytest.approx(bend / h**2, rel=1e-5)
    assert (new.value - old.value)[0] == pytest.approx(u_of(moved, up) - u_of(x, up), rel=1e-10)
    assert old.gradient[:, 0] == pytest.approx(gradient[:, -1], abs=1e-6)
    assert new.gradient[:, 0] == pytest.approx(differences(moved)[0][:, -1], abs=1e-6)


def both_waves(system, rng):
    """One state for moves of single electrons, and with a backflow of 0 for moves of all."""
    trial = first_trial(system, None, U, rng)
    return trial.without_backflow().wave(system), trial.wave(system)


@pytest.mark.parametrize(
    ("up", "down", "dim"),
    [
        (4, 2, 2),
        pytest.param(0, 5, 2, marks=pytest.mark.long),
        pytest.param(2, 3, 3, marks=pytest.mark.long),
        pytest.param(28, 25, 2, marks=pytest.mark.validation),
    ],
)
def test_the_updates_of_many_sweeps_agree_with_a_fresh_evaluation(up, down, dim):
    system, rng = fb.System(up, down, dim, fb.Coulomb(2)), np.random.default_rng(1)
    singly, at_once = both_waves(system, rng)
    assert (moves_singly(singly), moves_singly(at_once)) == (True, False)
    x = system.n**0.25 * rng.standard_normal((dim, system.n, 32))
    walked = diffuse(singly, x, 0.1, 16, True, rng, 0)
    start, fresh = (diffuse(at_once, y, 0.1, 0, True, rng, 0).end for y in (x, walked.end.x))
    assert 0.3 < walked.accepted.mean() < 1
    assert (walked.end.sign == start.sign).all()  # No walker has crossed a node.
    for name in "log", "sign", "drift", "energy":
        assert getattr(walked.end, name) == pytest.approx(getattr(fresh, name), rel=1e-6, abs=1e-8)
    assert walked.end.saved[-1][1] == pytest.approx(fresh.saved[-1][1], rel=1e-6, abs=1e-8)


@pytest.mark.long
def test_long_steps_of_single_electrons_sample_what_short_steps_of_all_do():
    system, rng, found = fb.System(4, 2, 2, fb.Coulomb(2)), np.random.default_rng(2), []
    for wave, step in zip(both_waves(system, rng), (0.5, 0.1), strict=True):
        x, samples = rng.standard_normal((2, 6, 512)), []
        for _ in range(60):
            x = diffuse(wave, x, step, 16, False, rng, 0).end.x
            near = np.exp(-((x[:, :, None] - x[:, None]) ** 2).sum(axis=0)).sum(axis=(0, 1)) - 6
            samples.append([(x**2).sum(axis=(0, 1)), near])
        by_walker = np.mean(samples[10:], axis=0)
        found.append([by_walker.mean(axis=1), by_walker.std(axis=1) / 512**0.5])
    for mean, error, other, spread in np.reshape(found, (4, 2)).T:
        assert abs(mean - other) < 3.5 * hypot(error, spread) < 0.04 * mean


@pytest.mark.parametrize(
    ("k", "options", "wanted"),
    [
        (3, {"seconds": 5, "ground_method": "diffusion"}, True),
        (3, {"backflow": False}, False),
        (55, {}, False),
        (55, {"seconds": 3600}, True),
        (55, {"target_error": 0.01}, True),
        (55, {"backflow": True}, True),
    ],
)
def test_backflow_is_chosen_where_the_time_suffices(k, options, wanted):
    search = unsolved(fb.System(k, k, 2, fb.Coulomb(1)), inf, spin=0, **options)
    assert search.diffusion(Key(Sector(0, 0), 0))._wants_backflow == wanted


@pytest.mark.long
def test_more_time_gives_backflow_and_a_lower_energy(monkeypatch):
    monkeypatch.setattr("fermibeads.mc.solve.ground.seconds_for_backflow", lambda system: 1000)
    dot, options = fb.System(6, 6, 2, fb.Coulomb(1)), {"target_error": 2.5e-3, "seed": 1}
    short, long = (fb.solve(dot, inf, seconds=s, spin=0, **options).row() for s in (500, 2000))
    assert (short["backflow"], long["backflow"]) == (False, True)
    assert short["energy"] - long["energy"] > hypot(short["energy_error"], long["energy_error"])


@pytest.mark.long
def test_a_state_in_a_field_may_go_without_backflow():
    dot = fb.System(3, 0, 2, fb.Coulomb(2), field=2)
    solve = partial(fb.solve, dot, inf, angular_momentum=3, target_error=2e-3)
    plain, exact = solve(backflow=False, seed=1), solve(method="diagonalisation").energy
    assert not plain.row()["backflow"]
    assert -3 * plain.energy.error < plain.energy.mean - exact.mean < 1e-3 * exact.mean
