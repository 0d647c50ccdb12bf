"""The conditions for fourth order, for any potential."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any

import sympy as sp

import fermibeads as fb
from fermibeads.derivations.claims import require, same
from fermibeads.derivations.page import Steps, display, scope, typeset

ORDER = 4
Series = dict[str, Any]  # the coefficient of each word in T and V; a letter carries one epsilon
VTV = {"VTV": 2, "VVT": -1, "TVV": -1}  # [V, [T, V]]
TVT = {"TVT": 2, "TTV": -1, "VTT": -1}  # [T, [V, T]]


def derive() -> Steps:
    x, t, v, g = sp.symbols("x a v g")
    potential, psi = sp.Function("V")(x), sp.Function("psi")(x)
    act = {"T": lambda f: -f.diff(x, 2) / 2, "V": lambda f: potential * f}
    found = sum(c * act[word[0]](act[word[1]](act[word[2]](psi))) for word, c in VTV.items())
    yield r"""\section{Fourth order}
        Here $V$ is any smooth potential. One double commutator is again a potential, coordinate
        by coordinate:"""
    same(found, potential.diff(x) ** 2 * psi)
    yield r"\[ [V,[T,V]] = V'(x)^2, \]"
    yield r"""so a stage can be $e^{-a\epsilon T} e^{-v\epsilon V - g\epsilon^3 [V,[T,V]]}$. Take
        three beads with kinetic weights $a$, $1 - 2a$, $a$, weights $v$ and $g$ on the two inner
        factors, and $1/2 - v$ on the ends. Multiply out, keeping the order of $T$ and $V$:
        \[ G_1 - e^{-\epsilon(T + V)} = \epsilon^3 \left(C_T\,[T,[V,T]] + C_V\,[V,[T,V]]\right)
           + O(\epsilon^4), \]"""
    end = sp.S.Half - v
    stages = fb.Stage(0, end), fb.Stage(t, v, g), fb.Stage(1 - 2 * t, v, g), fb.Stage(t, end)
    error = errors(stages)
    a, b = error["TVT"] / 2, error["VTV"] / 2
    for word in (word for word in error if len(word) < ORDER):
        same(error[word], a * TVT.get(word, 0) + b * VTV.get(word, 0))
    yield display(("C_T", sp.collect(a, v, sp.factor)))
    yield display(("C_V", sp.collect(b, v, sp.factor)))

    (solution,) = sp.solve([a, b], [v, g], dict=True)
    inner = fb.bb3(t).stages[1]
    yield r"Both vanish, and with them every term in $\epsilon^4$, if and only if"
    same(solution[v], same(inner.potential, 1 / (12 * t * (1 - t))))
    same(solution[g], same(inner.gradient, (1 / (6 * t * (1 - t) ** 2) - 1) / 48))
    yield r"""\[ v = \frac{1}{12a(1 - a)}, \qquad
        g = \frac{1}{48}\left(\frac{1}{6a(1 - a)^2} - 1\right). \]"""

    t2, t3, share = sp.symbols("t2 t3 share")
    for family in fb.bb3(t), fb.bb4(t, share), fb.bb5(t2, t3, share):
        require(not errors(family.stages), f"{family.name} is of fourth order")
    yield r"""That is BB3, whose $a$ the library calls \texttt t. For more beads let
        $F = 1 - \sum_i a_i^3$. The factor between $a_i$
        and $a_j$ gets $v = (a_i + a_j)/2F$, each end gets $1/2 - (1 - a_1)/2F$, and the
        gradient weights, spread symmetrically, sum to $(1/F - 1)/24$."""
    yield scope(
        r"every word in $T$ and $V$ up to $\epsilon^4$, for BB3, BB4 and BB5 with all their "
        "parameters as symbols",
        "nothing. The rule for more than five beads is quoted from Chin, and not proved here",
    )


def errors(stages: Sequence[fb.Stage]) -> Series:
    """The words of the product less exp(-T - V), up to ORDER letters, that do not cancel."""
    weights = [w for stage in stages for w in (stage.kinetic, stage.potential, stage.gradient)]
    field, exact = sp.sfield([sp.sympify(weight) for weight in weights], domain=sp.QQ)
    total: Series = {"": field.one}
    for t, v, g in zip(exact[::3], exact[1::3], exact[2::3], strict=True):
        total = _times(total, _exp({"T": -t}))
        total = _times(total, _exp({"V": -v} | {word: -g * c for word, c in VTV.items()}))
    target = _exp({"T": -field.one, "V": -field.one})
    differences = {word: total.get(word, 0) - c for word, c in target.items() if word}
    return {word: c.as_expr() for word, c in differences.items() if c}


def _times(left: Series, right: Series) -> Series:
    result: Series = defaultdict(int)
    for (first, a), (second, b) in product(left.items(), right.items()):
        if len(first + second) <= ORDER:
            result[first + second] += a * b
    return result


def _exp(exponent: Series) -> Series:
    """By Horner's rule."""
    result: Series = {"": 1}
    for k in range(ORDER, 0, -1):
        result = {"": 1} | {word: c / k for word, c in _times(exponent, result).items()}
    return result


if __name__ == "__main__":
    print(typeset(derive()))
