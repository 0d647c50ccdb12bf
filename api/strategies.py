"""Hypothesis strategies, for testing identities of your own. Needs `fermibeads[strategies]`.

Every number drawn is an exact fraction, so a test can often use `==`. Systems are solvable ones.
"""

from dataclasses import replace
from fractions import Fraction

try:
    from hypothesis import strategies as st
except ImportError as error:
    raise ImportError("fermibeads.strategies needs Hypothesis: pip install hypothesis") from error

from fermibeads import model
from fermibeads.model import Harmonic, InputError, Propagator, Stage, System
from fermibeads.model.errors import flag, one_of, positive, rational, shown, whole
from fermibeads.model.system import MAX_AXES, MAX_DIM, MAX_PARTICLES
from fermibeads.symbolic import Contraction

__all__ = ["contractions", "propagators", "statistics", "systems", "times"]


def times(low: float = 0.05, high: float = 20) -> st.SearchStrategy[Fraction]:
    """Imaginary times from `low` to `high`, on a grid of a thousand intervals.

    Args:
        low: The least time, which is positive, in units of 1 / (hbar omega).
        high: The greatest time.

    Returns:
        A strategy of fractions.

    Examples:
        >>> from fermibeads.strategies import times
        >>> strategy = times(0.1, 3)
    """
    if (first := positive("low", low)) > (last := positive("high", high)):
        raise InputError(f"low must be at most high, which is {shown(high)}, not {shown(low)}.")
    return _grid(first, last)


def systems(
    max_n: int = 8,
    max_dim: int = 3,
    *,
    two_species: bool = True,
    interacting: bool = True,
    frequencies: bool = False,
    field: bool = False,
) -> st.SearchStrategy[System]:
    """Systems with no pair force or a harmonic one, which have exact answers.

    Args:
        max_n: The most particles of one spin.
        max_dim: The highest dimension.
        two_species: Whether some systems have both spins.
        interacting: Whether some systems have harmonic pairs.
        frequencies: Whether to draw the trap's frequencies too, from 1/2 to 3.
        field: Whether to draw a field from -3 to 3, above one dimension.

    Returns:
        A strategy of `System`.

    Examples:
        >>> from fermibeads.strategies import systems
        >>> strategy = systems(max_n=4, frequencies=True, field=True)
    """
    two_species, interacting = flag("two_species", two_species), flag("interacting", interacting)
    frequencies, field = flag("frequencies", frequencies), flag("field", field)
    most = MAX_AXES if frequencies or field else MAX_DIM
    max_n, max_dim = whole("max_n", max_n, 1, MAX_PARTICLES), whole("max_dim", max_dim, 1, most)
    pairs = st.builds(Harmonic, frequency=times(0.25, 2.75)) if interacting else st.nothing()
    down = st.integers(0, max_n if two_species else 0)
    plain = st.builds(
        System, st.integers(1, max_n), down, st.integers(1, max_dim), st.none() | pairs
    )

    @st.composite
    def trapped(draw: st.DrawFn) -> System:
        system = draw(plain)
        lowest = 1 if system.frequency_squared < 1 else 0.5  # A repulsion must not unbind an axis.
        axis = st.sampled_from([Fraction(1), Fraction(3, 2), Fraction(2)]) | times(lowest, 3)
        axes = [draw(axis) for _ in range(system.dim)] if frequencies else None
        cyclotron = draw(_grid(-3, 3)) if field and system.dim > 1 else system.field
        return replace(system, frequencies=axes, field=cyclotron)

    return trapped() if frequencies or field else plain


def statistics(signed: bool = False) -> st.SearchStrategy[Fraction]:
    """Values of xi, the weight of an exchange.

    Args:
        signed: Whether to draw any negative xi, for which Z may not be positive.

    Returns:
        A strategy of fractions: -1, -1/2, -1/3 and those from 0 to 1, unless `signed`.

    Examples:
        >>> from fermibeads.strategies import statistics
        >>> strategy = statistics()
    """
    named = st.sampled_from([Fraction(1, m) for m in (-1, 1, -2, -3)])
    return named | _grid(-1 if flag("signed", signed) else 0, 1)


def propagators(max_beads: int = 5, order: int | None = None) -> st.SearchStrategy[Propagator]:
    """Propagators with no negative weight, so that every step converges.

    Args:
        max_beads: The most beads in one step.
        order: 2 gives PA, VB2, VB3, Takahashi-Imada and random stage lists; 4 the fourth-order
            family and the actions of Suzuki and Chin; None both.

    Returns:
        A strategy of `Propagator`.

    Examples:
        >>> from fermibeads.strategies import propagators
        >>> strategy = propagators(order=4)
    """
    max_beads = whole("max_beads", max_beads, 2, 100)
    second = st.sampled_from([model.pa(), model.takahashi_imada()]) | _stage_lists(max_beads)
    second |= st.builds(model.vb2, _grid(0, 2))
    fourth = st.integers(2, max_beads).flatmap(_fourth_order)
    fourth |= st.builds(model.suzuki_chin, _grid(0, 1))
    if max_beads >= 3:
        second |= st.builds(model.vb3, times(0.1, 1.4), _grid(0, 1.5))
    if max_beads >= 4:
        fourth |= st.builds(model.chin, _grid(0, 0.21), _grid(0, 0.5))
    if order is None:
        return second | fourth
    return {"2": second, "4": fourth}[one_of("order", order, ("2", "4"))]


def contractions(symmetric: bool = False) -> st.SearchStrategy[Contraction]:
    r"""Operators $e^{-\nu V} e^{-\kappa T} e^{-\mu V}$, with each weight from 0.05 to 5.

    Args:
        symmetric: Whether $\nu = \mu$, as for one step of a propagator.

    Returns:
        A strategy of `symbolic.Contraction`.

    Examples:
        >>> from fermibeads.strategies import contractions
        >>> strategy = contractions(symmetric=True)
    """
    weights = times(0.05, 5)
    drawn = st.builds(Contraction, weights, weights, weights)
    return drawn.map(lambda c: replace(c, nu=c.mu)) if flag("symmetric", symmetric) else drawn


def _grid(low: float | Fraction, high: float | Fraction) -> st.SearchStrategy[Fraction]:
    """Fractions from `low` to `high`, on a grid of a thousand intervals."""
    first, last = rational("low", low), rational("high", high)
    return st.integers(0, 1000).map(lambda i: first + (last - first) * i / 1000)


def _mirrored(length: int, low: int, high: int) -> st.SearchStrategy[list[Fraction]]:
    """Weights that read the same backwards and sum to 1, in ratios from `low` to `high`."""
    halves = st.lists(
        st.integers(low, high), min_size=(length + 1) // 2, max_size=(length + 1) // 2
    )
    wholes = halves.map(lambda half: half + half[: length // 2][::-1])
    return wholes.map(lambda weights: [Fraction(x, sum(weights)) for x in weights])


def _fourth_order(beads: int) -> st.SearchStrategy[Propagator]:
    """Members of the fourth-order family with so many beads, and with no negative weight."""
    family = st.builds(model.fourth_order, _mirrored(beads, 6, 11), _mirrored(beads - 1, 1, 9))
    return family.filter(lambda propagator: propagator.stages[0].potential >= 0)


@st.composite
def _stage_lists(draw: st.DrawFn, max_beads: int) -> Propagator:
    """Symmetric lists of stages with random positive weights, which are of second order."""
    beads = draw(st.integers(2, max_beads))
    kinetic, potential = draw(_mirrored(beads, 1, 9)), draw(_mirrored(beads + 1, 1, 9))
    size = draw(_grid(0, 0.05))
    gradient = [size * share for share in draw(_mirrored(beads + 1, 1, 9))]
    if draw(st.booleans()):
        gradient[0] = gradient[-1] = Fraction(0)
    return Propagator(tuple(map(Stage, [0, *kinetic], potential, gradient)))
