import numpy as np
import oracles
import pytest

import fermibeads as fb

SOFT = fb.Harmonic(frequency=0.5)


@pytest.mark.parametrize(
    ("t", "published"), [(0.26, 14.00326), (0.25, 14.00027), (0.24, 14.000015)]
)
def test_minima_of_bb3(t, published):
    """At t = 0.24 the better of two minima is a narrow one."""
    six = fb.System(6)
    best = fb.optimize(six, fb.bb3(t))
    assert best.hamiltonian == pytest.approx(published, abs=5e-6)
    around = [
        oracles.discrete(six, best.tau + d, fb.bb3(t), 1)["hamiltonian"] for d in (-1e-3, 0, 1e-3)
    ]
    assert min(around) == around[1] == pytest.approx(best.hamiltonian, rel=1e-14)


@pytest.mark.long
@pytest.mark.parametrize(
    ("family", "n", "exact"), [(fb.bb4, 6, 7.5), (fb.bb5, 6, 7.5), ("BB5", 10, 15.5)]
)
def test_near_the_ground_state_with_repulsion(family, n, exact):
    best = fb.optimize(fb.System(n, interaction=SOFT), family)
    assert exact < best.hamiltonian < exact + 0.003
    assert all(min(s.potential, s.gradient) >= 0 for s in best.propagator.stages)
    if n == 6:  # the defaults are this optimum, to four decimals
        assert family() == family(*(round(value, 4) for _, value in best.propagator.parameters))


def test_no_grid_point_is_better_and_bounds_hold():
    system = fb.System(3, 2, 3, fb.Harmonic(frequency=1.5))
    best = fb.optimize(system, "vb3:v=1.4", steps=2, bounds={"tau": (1, 3), "t": (0.6, 1.2)})
    (_, t), (_, v) = best.propagator.parameters
    assert (1 <= best.tau <= 3, 0.6 <= float(t) <= 1.2, float(v), best.steps) == (
        True,
        True,
        1.4,
        2,
    )
    taus = np.linspace(1, 3, 11)
    grid = [fb.energy(system, taus, fb.vb3(t, 1.4), steps=2) for t in np.linspace(0.6, 1.2, 7)]
    assert best.hamiltonian <= np.min(grid)


def test_beyond_the_kernels_and_out_of_time():
    system = fb.System(200)
    with pytest.warns(UserWarning, match="not converged"):
        best = fb.optimize(system, "pa", seconds=1e-3)
    assert best.hamiltonian == fb.energy(system, best.tau, fb.pa())
    assert best.hamiltonian < fb.energy(system, [best.tau * 0.8, best.tau * 1.25], fb.pa()).min()


def test_negative_weights_are_by_request():
    arguments = {"system": fb.System(1), "family": "bb3", "bounds": {"t": (0.1, 0.2)}}
    with pytest.raises(fb.InputError, match="allow negative weights"):
        fb.optimize(**arguments)
    best = fb.optimize(**arguments, negative_weights=True)
    assert best.propagator.stages[0].potential < 0
    assert best.hamiltonian >= 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"family": "bb6"}, "did you mean"),
        ({"family": 3}, "family must be"),
        ({"family": "bb3:t=0.7"}, "t must lie"),
        ({"bounds": {"v": (0, 1)}}, "free parameter"),
        ({"bounds": {"tau": (0, 1)}}, "tau must be positive"),
        ({"bounds": {"t": (0.3, 0.2)}}, "rising"),
        ({"bounds": {"t": 0.3}}, "low, high"),
        ({"seconds": 0}, "seconds"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(fb.InputError, match=message):
        fb.optimize(**{"system": fb.System(2), "family": "bb3"} | change)


@pytest.mark.parametrize(
    "bad",
    [
        {"seed": -1},
        {"seed": 1.5},
        {"seed": "1"},
        {"negative_weights": "no"},
        {"negative_weights": 2},
        {"negative_weights": np.ones(2)},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    ("force", "family"),
    [(None, "pa"), (None, "bb3"), *((fb.Coulomb(1), name) for name in ("pa", "bb3", "dressed"))],
)
def test_a_bad_seed_or_flag_is_refused_whatever_the_search(force, family, bad):
    with pytest.raises(fb.InputError, match=f"{next(iter(bad))} must be"):
        fb.optimize(fb.System(1, 1, 2, force), family, seconds=0.1, **bad)
