"""Stopping, repeatability, warnings and refusals."""

import inspect
import math
import pickle
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fermibeads as fb
from fermibeads.mc import Run, SamplingWarning
from fermibeads.mc.backend.compiler import _slot
from fermibeads.mc.pimc import warmup
from fermibeads.mc.pimc.diagnostics import chain_warnings
from fermibeads.mc.pimc.group import advance
from fermibeads.mc.pimc.plan import make_plan
from fermibeads.model.options import Options, options_of

THREE = fb.System(3)


def three(tau=4, **options):
    return fb.sample(THREE, tau, steps=4, **{"seed": 1} | options)


def warned(word, function, *arguments, **options):
    with pytest.warns(SamplingWarning) as caught:
        run = function(*arguments, **options)
    assert [str(warning.message) for warning in caught] == run.warnings
    assert any(word in message for message in run.warnings), run.warnings
    return run


def test_the_same_seed_and_sweeps_give_the_same_numbers():
    run = three(sweeps=100)
    assert run.sweeps == 100
    assert run.hamiltonian == three(sweeps=100).hamiltonian
    assert run.hamiltonian.mean != three(sweeps=100, seed=2).hamiltonian.mean
    unseeded = three(sweeps=100, seed=None)
    assert unseeded.sign == three(sweeps=100, seed=unseeded.plan.seed).sign


def test_breaks_and_workers_change_nothing():
    def one_by_one(tasks):
        return [pickle.loads(pickle.dumps(task))() for task in reversed(tasks)][::-1]

    whole, short = three(sweeps=200), three(sweeps=75)
    continued = replace(short, plan=whole.plan, finished=False)
    while not continued.finished:
        continued = continued.advanced(one_by_one, seconds=0)
    np.testing.assert_array_equal(continued.trace.sums, whole.trace.sums)
    np.testing.assert_array_equal(continued.density["up"].mean, whole.density["up"].mean)
    assert continued.hamiltonian == whole.hamiltonian


def test_stopping_by_seconds_equals_stopping_by_as_many_sweeps():
    run = three(seconds=1.5)
    assert run.sampling_seconds >= 1.5
    assert run.hamiltonian == three(sweeps=run.sweeps).hamiltonian


def test_stopping_at_a_target_error():
    run = three(target_error=0.0015)
    assert 0.001 < run.hamiltonian.error <= 0.0015
    assert run.warnings == []
    assert warned("out of reach", three, target_error=1e-9).sweeps < 1000
    assert warned("out of reach", three, target_error=0.0015, sweeps=130).sweeps == 130


def test_memory_does_not_grow_with_length():
    short, long = (len(pickle.dumps(three(sweeps=sweeps).groups)) for sweeps in (64, 1024))
    assert abs(long - short) < 100


def test_a_scan_compiles_once_and_leaves_jax_as_it_was():
    three(sweeps=64)
    before = _slot.cache_info().misses
    three(tau=5, sweeps=64)
    assert _slot.cache_info().misses == before
    assert jnp.zeros(1).dtype == jnp.float32
    assert not jax.config.jax_enable_x64


@pytest.mark.long
def test_no_energy_is_claimed_when_the_sign_is_lost():
    run = warned(
        "told from zero", fb.sample, fb.System(7), 2, steps=16, seed=1, sweeps=64, warmup=128
    )
    assert math.isnan(run.hamiltonian.mean)
    assert math.isnan(run.thermodynamic.mean)
    assert np.isnan(run.density["up"].mean).all()


def test_short_runs_and_short_warm_ups_are_named():
    warned("too short", three, sweeps=1)
    warned("warm-up", three, sweeps=64, warmup=16)


def test_stuck_chains_are_named():
    run = three(sweeps=64)
    frozen = [
        replace(group, step_sizes=1e3 * group.step_sizes, accepted=0 * group.accepted)
        for group in run.groups
    ]
    stuck = Run(run.plan, tuple(advance(run.plan, group, 128) for group in frozen), finished=True)
    assert any("512 chains are stuck" in message for message in stuck.warnings)


def test_chains_that_keep_their_sign_are_named():
    groups = three(sweeps=64).groups
    for r_hat, warnings in (1.01, 0), (1.3, 1):
        found = chain_warnings(groups, fb.mc.Estimate(0.5, 0.02, 50, 1000, r_hat))
        assert ["disagree on the sign" in message for message in found] == [True] * warnings


def test_non_finite_weights_are_counted():
    run = three(sweeps=64)
    run.groups[0].x = np.where(np.arange(run.plan.group_size) == 0, np.nan, run.groups[0].x)
    broken = Run(run.plan, tuple(advance(run.plan, g, 96) for g in run.groups), finished=True)
    assert broken.non_finite >= 32 * 4 * 3
    assert any(f"{broken.non_finite} weights" in message for message in broken.warnings)


def test_a_run_says_when_no_form_holds_its_accuracy(monkeypatch):
    monkeypatch.setattr(warmup, "MAX_COEFFICIENTS", 0)
    warned("accuracy", fb.sample, fb.System(10), 100, steps=4, seed=1, sweeps=64, warmup=80)


def own(function, up=2, down=0, dim=2):
    return fb.System(up, down, dim, fb.PairPotential(function))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"system": 6}, "System"),
        ({"tau": 0}, "tau must be positive"),
        ({"tau": math.inf}, "tau must be finite"),
        ({"tau": 1e9}, "tau / steps"),
        ({"tau": 500, "propagator": "exact"}, "tau / steps"),
        ({"steps": 10**6}, "steps must be at most"),
        ({"sweeps": 0}, "sweeps"),
        ({"seconds": -1}, "seconds"),
        ({"target_error": math.nan}, "target_error"),
        ({"seed": -1}, "seed"),
        ({"chains": 4}, "chains"),
        ({"chains": 100}, "multiple of 32"),
        ({"propagator": "bb33"}, "did you mean 'bb3'"),
        ({"system": fb.System(5000)}, "at most 2000"),
        ({"system": fb.System(2000), "steps": 4000}, "GB of memory"),
        ({"system": fb.System(2, 0, 2, fb.Coulomb(1)), "propagator": "bb3:t=0.2"}, "normalised"),
        ({"system": fb.System(2, 0, 2, fb.Dipolar(1)), "propagator": "vb2:v=2.5"}, "normalised"),
        ({"system": fb.System(2, 0, 2, fb.Coulomb(-1))}, "attractive singular"),
        ({"tau": 30, "propagator": "bb3:t=0.1"}, "undo the trap"),
        ({"system": own(lambda r: -1 / r)}, "attractive singular"),
        ({"system": own(jnp.log)}, "attractive singular"),
        ({"system": own(lambda r: 1 / r), "propagator": "bb3:t=0.2"}, "normalised"),
        ({"system": own(lambda r: -(r**2))}, "unbinds"),
        ({"system": own(math.exp)}, "JAX function"),
        ({"system": own(lambda r: jnp.stack([r, r]))}, "one real number"),
        ({"system": own(lambda r: jnp.sqrt(1 - r))}, "finite"),
        ({"system": own(lambda r: jnp.where(r < 1, 1.0, 0.0))}, "step or a kink"),
        ({"system": own(lambda r: jnp.maximum(1 - r, 0))}, "step or a kink"),
        ({"system": own(lambda r: jnp.exp(-r), 1, 1, 1)}, "flat at r = 0"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(fb.InputError, match=cause):
        make_plan(**{"system": THREE, "tau": 1, "steps": 1} | changes)


@pytest.mark.parametrize(
    "function",
    [lambda r: 4 * (r**-12 - r**-6), lambda r: -jnp.exp(-r), lambda r: -jnp.log(r), lambda r: r**4],
)
def test_ordinary_pair_potentials_are_taken(function):
    assert make_plan(own(function), 1, "pa").action.force.law.potential.function is function


def test_traced_values_are_refused_in_a_sentence():
    for transform in jax.jit, jax.grad:
        with pytest.raises(fb.InputError, match="cannot be traced"):
            transform(lambda s: make_plan(own(lambda r: s * jnp.exp(-r * r)), 1).tau)(1.0)
    with pytest.raises(fb.InputError, match="cannot be traced"):
        jax.jit(lambda s: make_plan(THREE, 1, control_variates=s).tau)(True)


def test_sample_takes_every_option_with_its_default():
    parameters = inspect.signature(fb.sample).parameters
    assert {k: parameters[k].default for k in list(parameters)[6:]} == options_of(Options())


def test_compiled_code_follows_what_a_pair_potential_computes():
    """Otherwise a scan over a variable that the function reads would repeat its first point."""

    def law(function):
        return make_plan(own(function), 1, "pa").action.force.law

    def bump(r):
        return height * jnp.exp(-(r**2))

    height = 1.0
    first = law(bump)
    assert law(lambda r: 1.0 * jnp.exp(-(r**2))) == first
    height = 1.0 + 1e-12
    assert law(bump) != first
