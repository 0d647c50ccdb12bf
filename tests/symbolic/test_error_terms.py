"""Error terms, against exact logarithms of matrices that obey [V, [V, [T, V]]] = 0."""

import random
from fractions import Fraction
from functools import cache, reduce

import numpy as np
import oracles
import pytest
import sympy as sp
from flint import fmpq, fmpq_mat, fmpz_mat
from hypothesis import given
from hypothesis import strategies as st

import fermibeads as fb
from fermibeads.strategies import propagators
from fermibeads.symbolic import effective, error_terms, order_conditions

SIZE, LENGTH = 9, 9
ONE = fmpq_mat(np.eye(SIZE, dtype=int).tolist())


@cache
def pair(seed):
    """V has Jordan blocks of 4, 3 and 2, and T is any solution of the relation."""
    v, unit = np.diag([1, 1, 1, 0, 1, 1, 0, 1], 1), np.eye(SIZE, dtype=int)
    bracket = np.kron(v, unit) - np.kron(unit, v.T)
    space, count = fmpz_mat(np.linalg.matrix_power(bracket, 3).tolist()).nullspace()
    rng = random.Random(seed)
    t = space * fmpz_mat([[rng.randint(-9, 9) * (i < count)] for i in range(SIZE**2)])
    return {"T": fmpq_mat(SIZE, SIZE, t.entries()), "V": fmpq_mat(v.tolist())}


def commutator(name, m):
    return reduce(lambda x, letter: m[letter] * x - x * m[letter], name[-2::-1], m[name[-1]])


def times(a, b):
    """Of series in the step, as dicts from its power to a matrix."""
    total = {}
    for i, x in a.items():
        total |= {i + j: total.get(i + j, 0 * ONE) + x * y for j, y in b.items() if i + j <= LENGTH}
    return total


def taylor(series, coefficient):
    total, power = {}, {0: ONE}
    for k in range(LENGTH + 1):
        total |= {j: total.get(j, 0 * ONE) + coefficient(k) * x for j, x in power.items()}
        power = times(power, series)
    return total


def exp(series):
    return taylor(series, lambda k: fmpq(1, int(sp.factorial(k))))


def number(x):
    return fmpq(int(x.numerator), int(x.denominator))


def hamiltonian(propagator, m):
    """-log(step) / e, by the power of e."""
    step = {0: ONE}
    for stage in propagator.stages:
        t, v, g = map(number, vars(stage).values())
        step = times(
            times(step, exp({1: -t * m["T"]})), exp({1: -v * m["V"], 3: -g * commutator("VTV", m)})
        )
    log = taylor({k: x for k, x in step.items() if k}, lambda k: fmpq((-1) ** k, k) if k else 0)
    return {k - 1: x for k, x in log.items() if k}


@oracles.seeded(20)
@given(propagators(), st.integers(0, 5))
def test_they_are_the_logarithm_of_a_step(propagator, seed):
    m, found = pair(seed), dict.fromkeys(range(LENGTH), 0 * ONE)
    for name, c in ({"T": Fraction(1), "V": Fraction(1)} | error_terms(propagator, 8)).items():
        found[len(name) - 1] += number(c) * commutator(name, m)
    assert found == hamiltonian(propagator, m)


def columns(names, seeds=range(3)):
    return fmpq_mat([[x for s in seeds for x in commutator(n, pair(s)).entries()] for n in names])


def test_the_terms_are_independent():
    terms = error_terms(fb.vb3(0.4, 1.3), 8)
    for length, count in (3, 2), (5, 4), (7, 10), (9, 26):
        names = [name for name in terms if len(name) == length]
        assert (len(names), columns(names).rank()) == (count, count)


def test_known_values_and_what_vanishes():
    assert error_terms("pa", 3) == {"TTV": sp.Rational(1, 12), "VTV": sp.Rational(1, 24)}
    assert error_terms(fb.pa(), 1) == error_terms(fb.exact(), 8) == error_terms(fb.bb3(), 2) == {}
    assert error_terms(fb.bb3())["VTV"] == 0
    with pytest.raises(KeyError):
        error_terms(fb.pa())["TVT"]
    root = error_terms(fb.bb3((3 - sp.sqrt(3)) / 6), 4)
    near = error_terms(fb.bb3((3 - 3**0.5) / 6), 4)
    assert {k: float(c) for k, c in root.items()} == pytest.approx(
        {k: float(c) for k, c in near.items()}
    )


def test_symbols_stand_for_any_numbers():
    symbols, values = sp.symbols("t2 t3 share"), [sp.Rational(k, 17) for k in (2, 4, 11)]
    terms, at = error_terms(fb.bb5(*symbols), 6), dict(zip(symbols, values, strict=True))
    assert {k: c.xreplace(at) for k, c in terms.items()} == error_terms(fb.bb5(*values), 6)


def test_solve_recovers_the_fourth_order_families():
    t, v, g, half = *sp.symbols("t v g"), sp.S.Half
    three = [(0, half - v), (t, v, g), (1 - 2 * t, v, g), (t, half - v)]
    (found,) = sp.solve(
        order_conditions(fb.Propagator([fb.Stage(*s) for s in three])), [v, g], dict=True
    )
    assert sp.cancel(found[v] - 1 / (12 * t * (1 - t))) == 0
    assert sp.cancel(found[g] - (1 / (6 * t * (1 - t) ** 2) - 1) / 48) == 0
    t2, t3, v2 = sp.symbols("t2 t3 v2")
    times, inner = (t2, t3, 1 - 2 * t2 - 2 * t3, t3, t2), [(v, g), (v2, 0), (v2, 0), (v, g)]
    stages = [
        fb.Stage(a, *b)
        for a, b in zip((0, *times), [(half - v - v2,), *inner, (half - v - v2,)], strict=True)
    ]
    _, first, second, *_ = fb.bb5(t2, t3).stages
    conditions = [c.subs(v2, second.potential) for c in order_conditions(fb.Propagator(stages))]
    (found,) = sp.solve(conditions, [v, g], dict=True)
    assert [sp.cancel(found[v] - first.potential), sp.cancel(found[g] - first.gradient)] == [0, 0]


def test_the_trace_needs_fewer_conditions():
    counts = [
        len(order_conditions(fb.vb3(0.4, 1.3), k, trace=t))
        for t in (False, True)
        for k in (2, 4, 6, 8)
    ]
    assert counts == [0, 2, 6, 16, 0, 1, 3, 8]
    assert order_conditions(fb.takahashi_imada(), 4) != []
    assert order_conditions(fb.takahashi_imada(), 4, trace=True) == []


def test_a_change_of_basis_meets_every_condition_of_the_trace():
    names, rng = list(error_terms(fb.vb3(0.4, 1.3), 6)), random.Random(1)
    p = {
        name: rng.randint(1, 9)
        for name in ("TV", "TTTV", "TVTV", "TTTTTV", "VTTTTV", "VTVTTV", "TVTTTV")
    }
    entries = []
    for m in map(pair, range(3)):
        shift = {
            k: sum((c * commutator(n, m) for n, c in p.items() if len(n) == k), 0 * ONE)
            for k in (2, 4, 6)
        }
        h = times(times(exp(shift), {0: m["T"] + m["V"]}), exp({k: -x for k, x in shift.items()}))
        entries.append(h)
    terms = []
    for k in 2, 4, 6:
        a = columns([name for name in names if len(name) == k + 1])
        y = fmpq_mat([[x] for h in entries for x in h[k].entries()])
        terms += (a * a.transpose()).solve(a * y).entries()
    conditions = effective._trace_conditions(6)
    assert [c(*terms) for c in conditions] == [0] * 8
    assert fmpq_mat([[c.derivative(i)(*terms) for i in range(16)] for c in conditions]).rank() == 8


MANY = sp.symbols("g:12")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: error_terms(fb.pa(), 10), "order must be from 0 to 8"),
        (lambda: order_conditions(fb.pa(), 10), "order must be from 1 to 8"),
        (lambda: order_conditions(fb.pa(), trace="no"), "trace must be"),
        (lambda: error_terms(fb.matched()), "no list of stages"),
        (lambda: error_terms(fb.fourth_order([Fraction(1, 200)] * 200)), "up to 101 stages"),
        (
            lambda: error_terms(
                fb.fourth_order(
                    [Fraction(1, 25)] * 25,
                    [*MANY[:11], *[sp.S.Half - sum(MANY[:11])] * 2, *MANY[10::-1]],
                ),
                8,
            ),
            "11 symbols",
        ),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(fb.InputError, match=cause):
        call()
