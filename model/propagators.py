"""The named propagators. To add one, write its function and list it in _FAMILIES."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from fermibeads.model.dressings import dressed
from fermibeads.model.errors import InputError, require, shown
from fermibeads.model.stages import (
    BeadFactor,
    Dual,
    Propagator,
    Stage,
    Weight,
    add_up,
    alike,
    member,
    name_of,
    searched,
    weight,
)
from fermibeads.model.system import System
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
        A `Propagator`. The parameters have no unit.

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
        A `Propagator`. The parameters have no unit.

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
        A `Propagator`. The parameters have no unit.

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
        A `Propagator`. The parameters have no unit.

    Examples:
        >>> round(fb.energy(fb.System(6), 12.2, fb.bb3(t=0.25)), 4)
        14.0003
    """
    t = _between("t", t, 0, HALF)
    return member(bb3, _fourth_order_stages([t, 1 - 2 * t, t], None), t=t)


@searched(t=(0.01, 0.49), share=(0.0, 1.0))
def bb4(t: Weight = 0.1598, share: Weight = 1) -> Propagator:
    """Fourth order on four beads, with kinetic weights t, 1/2 - t, 1/2 - t, t.

    The defaults give the least energy for six fermions with harmonic pairs of the frequency 0.5.

    Args:
        t: Between 0 and 1/2.
        share: The part of the gradient term on the outer pair of inner factors. The centre has the
            rest.

    Returns:
        A `Propagator`. The parameters have no unit.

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

    The defaults give the least energy for six fermions with harmonic pairs of the frequency 0.5.

    Args:
        t2: The first kinetic weight.
        t3: The second kinetic weight. The two sum to less than 1/2.
        share: The part of the gradient term on the outer pair of inner factors. The inner pair has
            the rest.

    Returns:
        A `Propagator`. The parameters have no unit.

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


def takahashi_imada() -> Propagator:
    r"""The primitive approximation with $V + \epsilon^2 |\nabla V|^2 / 24$ in place of $V$.

    It is of fourth order for the trace, and so for the thermodynamic energy, but of second order
    for all else (Takahashi and Imada, J. Phys. Soc. Jpn. 53, 3765 (1984)).

    Returns:
        A `Propagator` of one bead.

    Examples:
        >>> fb.symbolic.order_conditions(fb.takahashi_imada(), 4, trace=True)
        []
    """
    end = HALF, Fraction(1, 48)
    return member(takahashi_imada, (Stage(0, *end), Stage(1, *end)))


@searched(alpha=(0.0, 1.0))
def suzuki_chin(alpha: Weight = 0) -> Propagator:
    """Fourth order on two beads, with the potential weights 1/3 and 2/3.

    Suzuki, Phys. Lett. A 201, 425 (1995); Chin, Phys. Lett. A 226, 344 (1997).

    Args:
        alpha: The part of the gradient weight 1/72 on the first bead, where two steps join.

    Returns:
        A `Propagator`. The parameter has no unit.

    Examples:
        >>> print(fb.suzuki_chin(0.25))
        suzuki-chin:alpha=0.25
    """
    alpha = weight("alpha", alpha)
    end, middle = (Fraction(1, 6), alpha / 144), Stage(HALF, Fraction(2, 3), (1 - alpha) / 72)
    return member(suzuki_chin, (Stage(0, *end), middle, Stage(HALF, *end)), alpha=alpha)


@searched(t0=(0.01, 0.21), a1=(0.0, 0.5))
def chin(t0: Weight = 0.14, a1: Weight = 0.33) -> Propagator:
    """Chin's action, of fourth order. A bead with no potential halves its link 2 t0.

    Chin and Chen, J. Chem. Phys. 117, 1409 (2002), with the parameters of Sakkos, Casulleras and
    Boronat, J. Chem. Phys. 130, 204109 (2009).

    Args:
        t0: From 0 to below 1/2. The kinetic weights are t0, 1/2 - t0, 1/2 - t0 and t0. Above
            0.21132 the middle potential weight is negative. At 0 it is `suzuki_chin(2 * a1)`.
        a1: The gradient term is shared as a1, 1 - 2 a1 and a1.

    Returns:
        A `Propagator` of four beads. The parameters have no unit.

    Examples:
        >>> round(fb.energy(fb.System(3), 2, fb.chin(), steps=4, estimator="thermodynamic"), 8)
        5.77313173
    """
    t0, a1 = weight("t0", t0), weight("a1", a1)
    if not is_traced(t0) and t0 == 0:
        return member(chin, suzuki_chin(2 * a1).stages, t0=t0, a1=a1)
    t, a = alike([_between("t0", t0, 0, HALF), a1])
    s = 1 - 2 * t
    v1, u0 = 1 / (6 * s**2), (1 - 1 / s + 1 / (6 * s**3)) / 12
    inner = (
        Stage(t, v1, a * u0),
        Stage(s / 2, 1 - 2 * v1, (1 - 2 * a) * u0),
        Stage(s / 2, v1, a * u0),
    )
    return member(chin, (Stage(0, 0), *inner, Stage(t, 0)), t0=t0, a1=a1)


@dataclass(frozen=True)
class Matched(Propagator):
    """The exact links of the trap, with a pair action that is fitted to two particles.

    It has one bead a step. It is right for the trace, so the thermodynamic energy is the one to
    use.
    """

    stages: tuple[Stage, ...] = field(default=(), init=False, repr=False)
    name: str = field(default="matched", init=False, repr=False)
    is_solvable = False
    max_step = 4
    capacities = 16, 64  # `solve` tries many numbers of steps, which then share compiled code

    def __post_init__(self) -> None:
        """Does nothing, since there are no stages to check."""

    def __repr__(self) -> str:
        return "matched()"

    def check(self, system: System, steps: int) -> None:
        if system.solvable:
            raise InputError("With no pair force or a harmonic one, use the exact propagator.")
        if steps < 2:
            raise InputError("The matched propagator takes steps = 2 or more.")

    def factors(
        self, system: System, e: float, omega: float = 1, axis: int = 0
    ) -> list[BeadFactor]:
        ((weights, link, _),) = Propagator((), "exact").factors(system, e, omega, axis)
        pairs = {"matched pair": Dual(e, 1), "matched gradient": Dual(e * e * e / 24, e * e / 8)}
        one_body = {name: weight for name, weight in weights.items() if name != "pair"}
        return [BeadFactor(one_body | pairs, link)]


def matched() -> Propagator:
    """The propagator of `solve`, for any pair force that is not harmonic.

    Returns:
        A `Propagator` of one bead, which can only be sampled, with two steps or more.

    Examples:
        >>> fb.matched().beads
        1
    """
    return Matched()


_FAMILIES = exact, pa, vb2, vb3, bb3, bb4, bb5, takahashi_imada, suzuki_chin, chin, dressed, matched
PROPAGATORS: dict[str, Callable[..., Propagator]] = {name_of(f): f for f in _FAMILIES}


def _fourth_order_stages(
    times: Sequence[Weight], shares: Sequence[Weight] | None
) -> tuple[Stage, ...]:
    """The stages of the forward fourth-order propagator with these kinetic weights t_i.

    With phi = 1 - sum t_i^3, the factor between t_i and t_j has v = (t_i + t_j) / (2 phi). The ends
    have v = 1/2 - (1 - t_1) / (2 phi), and the gradient weights sum to (1/phi - 1) / 24.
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
    """A weight that lies strictly between two limits. A tracer outside them becomes NaN."""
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
