import subprocess
import sys
from fractions import Fraction

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import oracles
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import fermibeads as fb
from fermibeads.numeric import discrete_kernel, energy_kernel, kernel_source, log_z_kernel
from fermibeads.strategies import propagators, times

SIZES = [
    (1, 2),
    (28, 2),
    pytest.param(110, 2, marks=pytest.mark.validation),
    (56, 3),
    (40, 1),
    (9, 4),
]


@pytest.fixture
def x64():
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield


@pytest.mark.parametrize(("n", "dim"), SIZES)
@pytest.mark.long_after(1)
def test_values_and_gradients_over_twelve_decades(n, dim, x64):
    """The points crowd where log Z passes through zero, since its terms cancel there."""
    log_z, energy = log_z_kernel(n, dim), energy_kernel(n, dim)
    grid = np.geomspace(1e-2, 10, 3000)
    zero = grid[np.argmin(np.abs(log_z(grid)))]
    w = np.concatenate([np.geomspace(1e-6, 1e6, 13), zero * np.linspace(0.998, 1.002, 7)])
    exact = fb.thermo(fb.System(n, dim=dim), w)
    assert np.asarray(jax.jit(log_z)(w)) == pytest.approx(exact.log_z, rel=1e-13, abs=1e-13)
    np.testing.assert_allclose(jax.jit(jax.vmap(energy))(w), exact.energy, rtol=1e-13)
    np.testing.assert_allclose(-jax.vmap(jax.grad(log_z))(w), exact.energy, rtol=1e-13)
    slope = jax.jit(jax.vmap(jax.grad(energy)))(w)
    np.testing.assert_allclose(-(w**2) * slope, exact.heat_capacity, rtol=1e-10)


@oracles.seeded(15)
@given(st.sampled_from([(2, 1), (3, 2), (10, 2), (4, 3), (9, 4)]), times(0.01, 30))
def test_kernel_closed_form_and_mpmath_agree(size, w):
    n, dim = size
    closed = fb.symbolic.energy(n, dim).xreplace({fb.symbolic.w: sp.Rational(w).n(120)})
    assert oracles.error(fb.energy(fb.System(n, dim=dim), w, digits=50), closed) < 1e-50
    assert oracles.error(energy_kernel(n, dim)(w), closed) < 1e-13


def test_the_standalone_module_needs_only_jax(tmp_path):
    (tmp_path / "ten.py").write_text(kernel_source(10))
    script = """
import sys, jax, ten
try:
    ten.energy(3.0)
except ValueError as error:
    print("jax_enable_x64" in str(error))
jax.config.update("jax_enable_x64", True)
print(jax.jit(ten.energy)(3), -jax.grad(ten.log_z)(3.0), ten.energy(-1.0))
print("fermibeads" in sys.modules)
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    refused, energy, slope, *rest = run.stdout.split()
    assert (refused, *rest) == ("True", "nan", "False")
    assert [float(energy), float(slope)] == pytest.approx([30.726718841870702] * 2, rel=1e-14)


def test_the_callers_settings_stay():
    with jax.enable_x64(False), mpmath.workdps(4):
        value = energy_kernel(10)(np.array([3.0]))
        precise = fb.energy(fb.System(10), 3, digits=30)
        assert (jnp.ones(1).dtype, mpmath.mp.dps) == (np.float32, 4)
    assert value.dtype == np.float64
    assert value == pytest.approx([30.726718841870702], rel=1e-14)
    assert str(precise) == "30.7267188418707019248053433413"


def test_single_precision_is_refused():
    kernel, six = energy_kernel(3), fb.System(3)
    with jax.enable_x64(False):
        for call in (
            lambda: jax.jit(kernel)(1.0),
            lambda: jax.grad(kernel)(1.0),
            lambda: kernel(np.float32(1)),
            lambda: jax.grad(lambda t: fb.energy(six, 2, fb.bb3(t)))(0.25),
        ):
            with pytest.raises(fb.InputError, match="jax_enable_x64"):
                call()


@pytest.mark.parametrize("w", [0, -1.0, np.nan, [1, np.inf], "2", 1j])
def test_bad_times_are_refused(w):
    with pytest.raises(fb.InputError, match="w must"):
        energy_kernel(3)(w)


def test_sizes_past_float64_are_refused():
    with pytest.raises(fb.InputError, match="at most 88"):
        energy_kernel(100, dim=3)


@oracles.seeded(12)
@given(propagators(), times(0.01, 40), st.sampled_from(["hamiltonian", "thermodynamic"]))
def test_discrete_kernel_equals_transfer_matrices(propagator, tau, estimator):
    system = fb.System(3, 2, 3, fb.Harmonic(frequency=0.7))
    found = discrete_kernel(system, steps=3, estimator=estimator)(tau, propagator)
    assert oracles.error(found, oracles.discrete(system, tau, propagator, 3)[estimator]) < 1e-13


@pytest.mark.long
@pytest.mark.parametrize("name", ["vb2", "vb3", "bb3", "bb4", "bb5"])
def test_gradients_in_tau_and_in_each_parameter(name, x64):
    system, family = fb.System(3, interaction=fb.Harmonic(frequency=0.5)), getattr(fb, name)
    point, h = {"tau": Fraction(5), **dict(family().parameters)}, Fraction(1, 10**15)
    for key, value in point.items():

        def arguments(x, key=key):
            values = point | {key: x}
            return system, values.pop("tau"), family(**values)

        low, high = (oracles.discrete(*arguments(value + d), 1)["hamiltonian"] for d in (-h, h))
        found = jax.jit(jax.grad(lambda x: fb.energy(*arguments(x))))(float(value))
        assert oracles.error(float(found), (high - low) * 10**15 / 2) < 1e-9


def test_a_divergent_path_integral_is_nan(x64):
    kernel = discrete_kernel(fb.System(3))
    assert np.isnan(kernel(np.array([1.0, 50.0]), fb.bb3(0.1))).tolist() == [False, True]
    assert np.isnan(jax.jit(lambda t: kernel(1, fb.bb3(t)))(0.6))
