from fractions import Fraction

import oracles
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import fermibeads as fb
from fermibeads.strategies import propagators, systems, times
from fermibeads.symbolic import discrete_energy, tau

x = tau**2
PAPER = {  # tau E / 4 for two fermions under the primitive approximation
    2: (1 + 3 * x / 8 + 3 * x**2 / 128) / (1 + 3 * x / 16 + x**2 / 128),
    3: (1 + 3 * x / 8 + x**2 / 36 + x**3 / 1944) / ((1 + x / 9) * (1 + x / 27) * (1 + x / 36)),
    4: (1 + 3 * x / 8 + 15 * x**2 / 512 + 3 * x**3 / 4096 + 3 * x**4 / 524288)
    / ((1 + x / 32) * (1 + x / 64) * (1 + x / 8 + x**2 / 512)),
}
estimators = st.sampled_from(["hamiltonian", "thermodynamic"])


@pytest.mark.parametrize("steps", PAPER)
def test_the_papers_bead_forms(steps):
    thermal = discrete_energy(fb.System(2), fb.pa(), steps=steps, estimator="thermodynamic")
    assert sp.cancel(thermal - 4 / tau * PAPER[steps]) == 0
    assert sp.gcd(*sp.fraction(thermal)) == 1
    hamiltonian = discrete_energy(fb.System(2), fb.pa(), steps=steps)
    assert sp.cancel(hamiltonian / thermal) == 1 + (tau / steps) ** 2 / 8


@oracles.seeded(25)
@given(systems(max_n=3), propagators(3), st.integers(1, 2), times(0.1, 6), estimators)
def test_closed_form_equals_transfer_matrices(system, propagator, steps, time, estimator):
    closed = discrete_energy(system, propagator, steps=steps, estimator=estimator)
    expected = oracles.discrete(system, time, propagator, steps)[estimator]
    assert oracles.error(closed.xreplace({tau: sp.Rational(time)}).n(50), expected) < 1e-40
    assert system.dim % 2 or closed.is_rational_function(tau)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("estimator", ["hamiltonian", "thermodynamic"])
def test_parameters_may_be_symbols(dim, estimator):
    t, system = sp.Symbol("t"), fb.System(2, 1, dim, fb.Harmonic(strength=0.1))
    closed = discrete_energy(system, fb.bb3(t), steps=2, estimator=estimator)
    assert closed.free_symbols == {t, tau}
    expected = oracles.discrete(system, 3, fb.bb3(Fraction(2, 7)), 2)[estimator]
    value = closed.xreplace({t: sp.Rational(2, 7), tau: sp.Integer(3)})
    assert oracles.error(value.n(50), expected) < 1e-40


def test_exact_propagator_with_pairs():
    closed = discrete_energy(fb.System(2, interaction=fb.Harmonic(frequency=3)))
    expected = sp.coth(tau / 2) + 3 * ((1 + 3 * sp.cosh(3 * tau)) / sp.sinh(3 * tau))
    expected -= 3 * sp.coth(3 * tau / 2)
    assert abs((closed - expected).subs(tau, sp.Rational(3, 7)).n(40, chop=True)) < 1e-35


def test_a_degree_past_the_limit_is_refused():
    with pytest.raises(fb.InputError, match="fewer steps"):
        discrete_energy(fb.System(28), fb.bb5(), steps=100)
