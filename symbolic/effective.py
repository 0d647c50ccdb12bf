"""The effective Hamiltonian of a propagator, by the formula of Baker, Campbell and Hausdorff.

A symmetric step has commutators of odd length only, so the sign of the step drops out:
H is the logarithm of the product of exp(t T) exp(v V + g [V, [T, V]]) over the stages.
"""

from functools import cache, reduce
from math import comb

import sympy as sp
from flint import fmpq_mpoly, fmpq_mpoly_ctx

from fermibeads.model import InputError, Propagator
from fermibeads.model.arguments import any_propagator
from fermibeads.model.errors import check_length, flag, whole
from fermibeads.model.stages import weights_of
from fermibeads.symbolic import commutators as lie
from fermibeads.symbolic.contraction import exactly, tidy
from fermibeads.symbolic.power_series import factored, fractions_of

MAX_ORDER = 8
MAX_STAGES = 101
MAX_TERMS = 100_000  # that a polynomial in the symbols could have


class ErrorTerms(dict[str, sp.Expr]):
    """Those that do not vanish. Asked for another of the same basis and order, it gives 0."""

    order = 0

    def __missing__(self, name: str) -> sp.Expr:
        if name not in _names(self.order):
            raise KeyError(name)
        return sp.S.Zero


def error_terms(propagator: Propagator | str, order: int = 2) -> dict[str, sp.Expr]:
    r"""The effective Hamiltonian $H'$, for which one step is exactly $e^{-\epsilon H'}$.

    $H' - T - V$ is the sum of $c\, \epsilon^{k-1}$ times nested commutators of $k$ letters. With
    $[V, [V, [T, V]]] = 0$, those of 3, 5, 7 and 9 letters have bases of 2, 4, 10 and 26.

    Args:
        propagator: A list of stages, whose parameters may be symbols.
        order: The highest power of the step, up to 8.

    Returns:
        Each exact $c$ that is not zero, which has no unit. The key "TTV" is $[T, [T, V]]$, and
        longer ones nest to the right likewise.

    Examples:
        >>> fb.symbolic.error_terms(fb.pa(), order=2)
        {'TTV': 1/12, 'VTV': 1/24}
    """
    terms = ErrorTerms()
    terms.order, weights = whole("order", order, 0, MAX_ORDER), _weights(propagator, order)
    length, (ratios, symbols) = order + 1 - order % 2, fractions_of(weights)
    if not weights:
        return terms
    # T and V are scaled so that all weights are polynomials.
    kinds = ratios[::3], ratios[1::3] + ratios[2::3]
    t, v = (reduce(lambda a, b: a * (b / a.gcd(b)), (q for _, q in kind)) for kind in kinds)
    scales = [t, v, t * v * v] * (len(weights) // 3)
    scaled = [p * (scale / q) for (p, q), scale in zip(ratios, scales, strict=True)]
    degree = length * max(
        -(-p.total_degree() // (3 if i % 3 == 2 else 1)) for i, p in enumerate(scaled)
    )
    if comb(int(degree) + len(symbols), len(symbols)) > MAX_TERMS:
        raise InputError(
            f"With {len(symbols)} symbols, a term of this order could have over {MAX_TERMS:,} "
            "parts: lower the order, or give more of the weights as numbers."
        )
    step: lie.Words = {"": 1}
    for name, weight in zip(["T", "V", "VTV"] * len(scaled), scaled, strict=False):
        step = lie.times(step, lie.exp(lie.expanded({name: weight}), length), length)
    logarithm = lie.log(step)
    for k in range(3, length + 1, 2):
        for name, c in lie.coordinates(logarithm, k).items():
            scale = t ** name.count("T") * v ** name.count("V")
            if (value := _reduced(factored(c + 0 * t, symbols, scale))) != 0:
                terms[name] = value
    return terms


def order_conditions(
    propagator: Propagator | str, order: int = 4, trace: bool = False
) -> list[sp.Expr]:
    r"""The equations for a propagator to be of this order, for `sympy.solve`.

    The trace is the same for $e^{P} H' e^{-P}$ as for $H'$, so it needs fewer: 1, 2 and 5 in place
    of 2, 4 and 10 for the orders 4, 6 and 8 (Blanes, Casas and Ros, SIAM J. Sci. Comput. 21, 711
    (1999); Chin, Phys. Rev. E 69, 046118 (2004)).

    Args:
        propagator: A list of stages, whose parameters may be symbols.
        order: Up to 8. The error of many steps then goes as this power of the step.
        trace: Whether only the partition function and the thermodynamic energy need that order.

    Returns:
        Expressions that must all vanish, with no unit. Those that do already are left out.

    Examples:
        >>> import sympy
        >>> g = sympy.Symbol("g")
        >>> stages = [fb.Stage(0, 0.5, g / 2), fb.Stage(1, 0.5, g / 2)]
        >>> sympy.solve(fb.symbolic.order_conditions(fb.Propagator(stages), 4, trace=True))
        {g: 1/24}
    """
    order, trace = whole("order", order, 1, MAX_ORDER) - 1, flag("trace", trace)
    terms = error_terms(propagator, order)
    if not trace:
        return list(terms.values())
    values = [terms[name] for name in _names(order)]
    found = (_reduced(tidy(factored(condition, values))) for condition in _trace_conditions(order))
    return [condition for condition in found if condition != 0]


@cache
def _trace_conditions(order: int) -> list[fmpq_mpoly]:
    """Polynomials in the error terms. Length by length, P removes all that [P, T + V] can."""
    names, found = _names(order), []
    ring = fmpq_mpoly_ctx.get(names or ["none"])
    h = lie.expanded({"T": 1, "V": 1} | dict(zip(names, ring.gens(), strict=False)))
    for k in range(3, order + 2, 2):
        brackets = {p: lie.expanded({"T" + p: -1, "V" + p: -1}) for p in lie.basis(k - 1)}
        columns = {p: lie.coordinates(bracket.__getitem__, k) for p, bracket in brackets.items()}
        forms, conditions = lie.solved(columns, list(lie.basis(k)))
        errors = lie.coordinates(h.__getitem__, k).__getitem__
        found += [lie.applied(condition, errors) for condition in conditions]
        x = {p: lie.applied(form, errors) for p, form in forms.items()}
        left, right = (lie.exp(lie.expanded({p: s * x[p] for p in x}), order) for s in (-1, 1))
        h = lie.times(lie.times(left, h, order + 1), right, order + 1)
    return found


def _reduced(x: sp.Expr) -> sp.Expr:
    """Roots such as sqrt(3) were taken for symbols, which hides their relations."""
    if all(power.exp.is_Integer for power in x.atoms(sp.Pow)):
        return x
    top, bottom = map(sp.expand, x.as_numer_denom())
    return sp.expand(sp.radsimp(top / bottom)) if x.is_number else top / bottom


def _names(order: int) -> list[str]:
    return [name for length in range(3, order + 2, 2) for name in lie.basis(length)]


def _weights(propagator: object, order: int) -> list[sp.Expr]:
    chosen = any_propagator(propagator)
    if not chosen.is_solvable:
        raise InputError(
            f"The {chosen.name} propagator is no list of stages: it has no error terms."
        )
    if (count := len(chosen.stages)) > MAX_STAGES:
        raise InputError(f"Error terms take up to {MAX_STAGES} stages, not {count}.")
    check_length("a weight of the propagator", weights_of(chosen), count**2 * 2**order)
    return [exactly("A weight", weight) for weight in weights_of(chosen)]
