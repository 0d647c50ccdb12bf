"""log Z, the energy and the heat capacity as series: when hot, when cold, and in the step."""

from collections import Counter, defaultdict
from collections.abc import Callable
from fractions import Fraction
from functools import cmp_to_key

import sympy as sp

from fermibeads.model import InputError, Propagator, System
from fermibeads.model.arguments import BOSE, Statistics, as_estimator, propagator_for
from fermibeads.model.errors import check_length, one_of, whole
from fermibeads.model.motions import Motion
from fermibeads.symbolic import closed_forms
from fermibeads.symbolic.closed_forms import Xi, b, epsilon, ground_state, modes, tau, w
from fermibeads.symbolic.cold import cold
from fermibeads.symbolic.hot import hot
from fermibeads.symbolic.short_steps import short_steps

Terms = dict[sp.Expr, sp.Expr]  # the factor of each power
QUANTITIES = "log_z", "energy", "heat_capacity"
MAX_ORDERS = {"hot": 40, "cold": 40, "step": 12}
MAX_WITH_XI = 16, 1000  # the order and the particles of a spin, when cold with a symbol for xi


def series(
    quantity: str,
    n: int | sp.Symbol | System,
    dim: int = 2,
    *,
    limit: str = "hot",
    order: int = 4,
    statistics: Statistics | sp.Symbol = "fermi",
    propagator: Propagator | str | None = None,
    estimator: str = "hamiltonian",
) -> sp.Expr:
    r"""The expansion of $\log Z$, the energy or the heat capacity.

    Args:
        quantity: "log_z", "energy" or "heat_capacity".
        n: A number of free particles of one spin, a solvable `System`, or when hot a symbol.
        dim: The dimension, unless a system is given.
        limit: "hot" for powers of `w`, "cold" for powers of `b` $= e^{-w}$, or "step" for those of
            `epsilon` in a path integral at a fixed `tau`. In a trap with one mode $w$ is its
            frequency times $\tau$, as in the closed forms. With several, $w = \tau$.
        order: The highest whole power that is kept.
        statistics: "fermi", "bose", a number xi or a symbol.
        propagator: For the limit "step". Its parameters may be symbols.
        estimator: For that limit too, "hamiltonian" or "thermodynamic".

    Returns:
        A SymPy expression with its O term, in units of hbar omega or of Boltzmann's constant.

    Examples:
        >>> import sympy
        >>> fb.symbolic.series("energy", sympy.Symbol("n"), order=1)
        2*n/w + n*w*(3*n - 1)/12 + O(w**2)
        >>> fb.symbolic.series("energy", 3, limit="cold", order=2)
        5 + 6*b - 8*b**2 + O(b**3)
    """
    quantity, limit = one_of("quantity", quantity, QUANTITIES), one_of("limit", limit, MAX_ORDERS)
    end, xi = (
        1 + whole("order", order, 0, MAX_ORDERS[limit]),
        closed_forms.exchange_weight(statistics),
    )
    count = n if isinstance(n, sp.Symbol) else None
    system, estimator = (
        closed_forms.system_of(n if count is None else 1, dim),
        as_estimator(estimator),
    )
    if count is not None and limit != "hot":
        raise InputError(
            "Only the hot series takes a symbol for n: the others depend on the shells."
        )
    names = [x.name for x in (count, xi, w, b, tau, epsilon) if isinstance(x, sp.Symbol)]
    if taken := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The symbol {taken[0]} has a meaning here already: take another.")
    if (limit == "step") != (propagator is not None):
        raise InputError(
            "The series in the step needs a propagator, and no other series takes one."
        )
    check_length("xi", [xi], end**3)
    closed_forms.check_trap(system, end**3)
    unit = modes(system).get(b, sp.S.One)
    if limit == "hot":
        return _when_hot(quantity, system, count, xi, unit, end)
    if limit == "cold":
        return _when_cold(quantity, system, xi, unit, end)
    if quantity == "heat_capacity":
        raise InputError(
            "A series in the step is of log_z or of the energy, not the heat capacity."
        )
    chosen, name = propagator_for(system, propagator), estimator if quantity == "energy" else None
    terms = short_steps(system, xi, chosen, name, end)
    return with_order([c * epsilon**k for k, c in terms.items()], epsilon**end)


def with_order(terms: list[sp.Expr], rest: sp.Expr) -> sp.Expr:
    """Their sum + O(rest). None of them is of that order, so SymPy is spared the limits."""
    parts = [*(x for x in sp.Add.make_args(sp.Add(*terms)) if x != 0), sp.O(rest)]
    parts.sort(key=cmp_to_key(sp.Basic.compare))
    return sp.Add(*sorted(parts, key=lambda x: not x.is_Number), evaluate=False)


def _when_hot(
    quantity: str, system: System, n: sp.Symbol | None, xi: Xi, unit: sp.Expr, end: int
) -> sp.Expr:
    def of(size: int | sp.Expr, motion: Motion) -> Terms:
        return hot(sp.sympify(size), motion, sp.sympify(xi), unit, end + 1)

    terms = _of_system(system, of) if n is None else of(n, system.motions[0])
    axes, every = system.dim * (system.n if n is None else n), terms.items()
    if quantity == "energy":
        parts = [unit * axes / w, *(-unit * k * c * w ** (k - 1) for k, c in every)]
    elif quantity == "log_z":
        parts = [-axes * sp.log(w), *(c * w**k for k, c in every if k < end)]
    else:
        parts = [axes, *(k * (k - 1) * c * w**k for k, c in every if k < end)]
    return with_order(parts, w**end)


def _when_cold(quantity: str, system: System, xi: Xi, unit: sp.Expr, end: int) -> sp.Expr:
    """With -d/dw = b d/db, and w = -log b."""
    if isinstance(xi, Fraction):
        lowest, weight = ground_state(system, xi)
    elif end - 1 > MAX_WITH_XI[0] or max(system.species) > MAX_WITH_XI[1]:
        raise InputError(
            "With a symbol for xi, the cold series takes up to the order {} and {:,} particles of "
            "a spin.".format(*MAX_WITH_XI)
        )
    else:
        lowest = ground_state(system, BOSE).energy
        weight = sp.Mul(*(1 + j * xi for n in system.species for j in range(n)))
        weight /= sp.Mul(*map(sp.factorial, system.species))
    every = _of_system(system, lambda size, motion: cold(size, motion, xi, unit, end)).items()
    if quantity == "energy":
        return with_order([lowest, *(unit * k * c * b**k for k, c in every)], b**end)
    if quantity == "log_z":
        ground = [sp.log(sp.sympify(weight)), lowest / unit * sp.log(b)]
        return with_order([*ground, *(c * b**k for k, c in every)], b**end)
    square = sp.log(b) ** 2
    return with_order([k**2 * c * b**k * square for k, c in every], b**end * square)


def _of_system(system: System, of: Callable[[int, Motion], Terms]) -> Terms:
    """From Z = Z_1 of the centre of mass, times Z_up Z_down / Z_1 of the relative motion."""
    (centre, inner), total = system.motions, defaultdict[sp.Expr, sp.Expr](int)
    counts = Counter([(1, centre), *((n, inner) for n in system.species)])
    counts[1, inner] -= 1
    for part, count in counts.items():
        for power, c in of(*part).items() if count else ():
            total[power] += c if count == 1 else count * c
    return total
