"""The named propagators. To add one, write its function and list it in _FAMILIES."""

from collections.abc import Callable, Sequence
from fractions import Fraction

from fermibeads.model.dressings import dressed
from fermibeads.model.errors import InputError, require, shown
from fermibeads.model.matched import matched
from fermibeads.model.stages import (
    Propagator,
    Stage,
    Weight,
    add_up,
    alike,
    member,
    searched,
    weight,
)
from fermibeads.model.tracing import is_traced

HALF = Fraction(1, 2)


def exact() -> Propagator:
    r"""$e^{-\epsilon H}$ itself for harmonic forces. Any other pair force is split off as in PA.

    Returns:
        A `Propagator`.

    Examples:
        >>> fb.energy(fb.System(3), 2, fb.exact(), steps=5) == fb.thermo(fb.System(3), 2).energy
        True
    """
    return Propagator((), "exact")


def pa() -> Propagator:
    r"""The primitive approximation $e^{-\epsilon V/2} e^{-\epsilon T} e^{-\epsilon V/2}$.

    Returns:
        A `Propagator`.

    Examples:
        >>> fb.energy(fb.System(1), 4, fb.pa(), estimator="thermodynamic")
        0.5
    """
    return member(pa, (Stage(0, HALF), Stage(1, HALF)))


@searched(v=(0.0, 2.0))
def vb2(v: Weight = 0.25) -> Propagator:
    """Two variable beads, with no sign problem. v = 1 is two steps of PA.

    Args:
        v: The potential weights are v/4, 1 - v/2 and v/4.

    Returns:
        A `Propagator`. Its parameters have no unit.

    Examples:
        >>> print(fb.vb2(v=0.3))
        vb2:v=0.3
    """
    v = weight("v", v)
    stages = Stage(0, v / 4), Stage(HALF, 1 - v / 2), Stage(HALF, v / 4)
    return member(vb2, stages, v=v)


@searched(t=(0.01, 1.49), v=(0.0, 2.0))
def vb3(t: Weight = 0.5, v: Weight = 1.4) -> Propagator:
    """Three variable beads. t = v = 1 is three steps of PA.

    Args:
        t: Between 0 and 3/2. The kinetic weights are t/3, 1 - 2t/3 and t/3.
        v: The inner potential weights are v/3.

    Returns:
        A `Propagator`. Its parameters have no unit.

    Examples:
        >>> print(fb.vb3(t=0.6))
        vb3:t=0.6,v=1.4
    """
    t, v = _between("t", t, 0, Fraction(3, 2)), weight("v", v)
    end = (3 - 2 * v) / 6
    stages = Stage(0, end), Stage(t / 3, v / 3), Stage(1 - 2 * t / 3, v / 3), Stage(t / 3, end)
    return member(vb3, stages, t=t, v=v)


def fourth_order(times: Sequence[Weight], shares: Sequence[Weight] | None = None) -> Propagator:
    """The forward fourth-order propagator with these kinetic weights, one for each bead.

    Args:
        times: The kinetic weights, which read the same backwards and sum to 1.
        shares: How the gradient term is spread over the inner potential factors, by default evenly.

    Returns:
        A `Propagator`. Its parameters have no unit.

    Examples:
        >>> fb.fourth_order([0.5, 0.5]).stages[1].gradient
        Fraction(1, 72)
    """
    return Propagator(_fourth_order_stages(times, shares))


@searched(t=(0.01, 0.49))
def bb3(t: Weight = 0.25) -> Propagator:
    """Fourth order on three beads, with kinetic weights t, 1 - 2t, t.

    Args:
        t: Between 0 and 1/2. Below 0.21132 the end weight is negative.

    Returns:
        A `Propagator`. Its parameters have no unit.

    Examples:
        >>> round(fb.energy(fb.System(6), 12.2, fb.bb3(t=0.25)), 4)
        14.0003
    """
    t = _between("t", t, 0, HALF)
    return member(bb3, _fourth_order_stages([t, 1 - 2 * t, t], None), t=t)


@searched(t=(0.01, 0.49), share=(0.0, 1.0))
def bb4(t: Weight = 0.1598, share: Weight = 1) -> Propagator:
    """Fourth order on four beads, with kinetic weights t, 1/2 - t, 1/2 - t, t.

    Args:
        t: Between 0 and 1/2.
        share: The part of the gradient term on the outer pair of inner factors. The centre has the
            rest.

    Returns:
        A `Propagator`. Its parameters have no unit.

    Examples:
        >>> fb.bb4(t=0.15).beads
        4
    """
    t, share = _between("t", t, 0, HALF), weight("share", share)
    inner = (1 - 2 * t) / 2
    stages = _fourth_order_stages([t, inner, inner, t], [share / 2, 1 - share, share / 2])
    return member(bb4, stages, t=t, share=share)


@searched(t2=(0.01, 0.48), t3=(0.01, 0.48), share=(0.0, 1.0))
def bb5(t2: Weight = 0.1035, t3: Weight = 0.2645, share: Weight = 1) -> Propagator:
    """Fourth order on five beads, with kinetic weights t2, t3, 1 - 2 t2 - 2 t3, t3, t2.

    Args:
        t2: The first kinetic weight.
        t3: The second. The two sum to less than 1/2.
        share: The part of the gradient term on the outer pair of inner factors. The inner pair has
            the rest.

    Returns:
        A `Propagator`. Its parameters have no unit.

    Examples:
        >>> fb.bb5(t2=0.1, t3=0.25).beads
        5
    """
    t2, t3 = _between("t2", t2, 0, HALF), _between("t3", t3, 0, HALF)
    share = weight("share", share)
    middle = 1 - 2 * _between("t2 + t3", sum(alike([t2, t3])), 0, HALF)
    outer, inner = share / 2, (1 - share) / 2
    stages = _fourth_order_stages([t2, t3, middle, t3, t2], [outer, inner, inner, outer])
    return member(bb5, stages, t2=t2, t3=t3, share=share)


_FAMILIES = exact, pa, vb2, vb3, bb3, bb4, bb5, dressed, matched
PROPAGATORS: dict[str, Callable[..., Propagator]] = {f.__name__: f for f in _FAMILIES}


def _fourth_order_stages(
    times: Sequence[Weight], shares: Sequence[Weight] | None
) -> tuple[Stage, ...]:
    """With phi = 1 - sum t_i^3, the factor between t_i and t_j has v = (t_i + t_j) / (2 phi).

    The ends have v = 1/2 - (1 - t_1) / (2 phi), and the gradient weights sum to (1/phi - 1) / 24.
    """
    t = alike([_between("Each of times", time, 0, 1) for time in _listed("times", times)])
    if len(t) < 2:
        raise InputError("times needs at least two kinetic weights.")
    phi = 1 - sum(time**3 for time in t)
    if isinstance(phi, Fraction) and phi <= 0:
        raise InputError(f"times must sum to 1, not {shown(sum(t))}.")
    total = (1 / phi - 1) / 24
    if shares is None:
        gradients = [total / (len(t) - 1)] * (len(t) - 1)
    else:
        shares = [weight("Each of shares", share) for share in _listed("shares", shares)]
        valid = require(
            len(shares) == len(t) - 1 and add_up(shares, 1),
            lambda: f"shares must be {len(t) - 1} numbers that sum to 1.",
        )
        total, *shares = alike([total, *shares])
        gradients = [share * total * valid for share in shares]
    end = (1 - (1 - t[0]) / phi) / 2
    inner = (Stage(a, (a + b) / (2 * phi), g) for a, b, g in zip(t, t[1:], gradients, strict=False))
    return Stage(0, end), *inner, Stage(t[-1], end)


def _listed(name: str, values: Sequence[Weight]) -> list[Weight]:
    try:
        return list(values)
    except TypeError:
        raise InputError(f"{name} must be a list of numbers, not {shown(values)}.") from None


def _between(name: str, value: Weight, low: Fraction | int, high: Fraction | int) -> Weight:
    value = weight(name, value)
    if getattr(value, "free_symbols", None):
        return value
    inside = (
        (float(low) < value) & (value < float(high)) if is_traced(value) else low < value < high
    )
    return value * require(
        inside,
        lambda: (
            f"{name} must lie strictly between {shown(low)} and {shown(high)}, not {shown(value)}."
        ),
    )
