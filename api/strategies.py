"""Hypothesis strategies, for testing identities of your own. Needs `fermibeads[strategies]`.

Every number drawn is an exact fraction, so a test can often use `==`.
"""

from fractions import Fraction

try:
    from hypothesis import strategies as st
except ImportError as error:
    raise ImportError("fermibeads.strategies needs Hypothesis: pip install hypothesis") from error

from fermibeads.model import Harmonic, Propagator, Stage, System, fourth_order, pa, vb2, vb3
from fermibeads.model.errors import one_of, whole
from fermibeads.model.system import MAX_DIM, MAX_PARTICLES

__all__ = ["propagators", "systems", "times"]


def times(low: float = 0.05, high: float = 20) -> st.SearchStrategy[Fraction]:
    """Imaginary times from `low` to `high`, on a grid of a thousand intervals."""
    first, last = Fraction(str(low)), Fraction(str(high))
    return st.integers(0, 1000).map(lambda i: first + (last - first) * i / 1000)


def systems(
    max_n: int = 8, max_dim: int = 3, *, two_species: bool = True, interacting: bool = True
) -> st.SearchStrategy[System]:
    """Solvable systems of up to `max_n` particles a species, free or with harmonic pairs."""
    max_n, max_dim = whole("max_n", max_n, 1, MAX_PARTICLES), whole("max_dim", max_dim, 1, MAX_DIM)
    pairs = st.builds(Harmonic, frequency=times(0.25, 2.75)) if interacting else st.nothing()
    down = st.integers(0, max_n if two_species else 0)
    return st.builds(
        System, st.integers(1, max_n), down, st.integers(1, max_dim), st.none() | pairs
    )


def propagators(max_beads: int = 5, order: int | None = None) -> st.SearchStrategy[Propagator]:
    """Propagators with no negative weight, so that every step converges.

    `order` 2 gives PA, VB2, VB3 and random stage lists; 4 the fourth-order family; None both.
    """
    max_beads = whole("max_beads", max_beads, 2, 100)
    named = (
        st.just(pa()) | st.builds(vb2, times(0, 2)) | st.builds(vb3, times(0.1, 1.4), times(0, 1.5))
    )
    second = named.filter(lambda p: p.beads <= max_beads) | _stage_lists(max_beads)
    fourth = st.integers(2, max_beads).flatmap(_fourth_order)
    if order is None:
        return second | fourth
    return {"2": second, "4": fourth}[one_of("order", order, ("2", "4"))]


def _mirrored(length: int, low: int, high: int) -> st.SearchStrategy[list[Fraction]]:
    """Weights that read the same backwards and sum to 1, in ratios from `low` to `high`."""
    halves = st.lists(
        st.integers(low, high), min_size=(length + 1) // 2, max_size=(length + 1) // 2
    )
    wholes = halves.map(lambda half: half + half[: length // 2][::-1])
    return wholes.map(lambda weights: [Fraction(x, sum(weights)) for x in weights])


def _fourth_order(beads: int) -> st.SearchStrategy[Propagator]:
    family = st.builds(fourth_order, _mirrored(beads, 6, 11), _mirrored(beads - 1, 1, 9))
    return family.filter(lambda propagator: propagator.stages[0].potential >= 0)


@st.composite
def _stage_lists(draw: st.DrawFn, max_beads: int) -> Propagator:
    beads = draw(st.integers(2, max_beads))
    kinetic, potential = draw(_mirrored(beads, 1, 9)), draw(_mirrored(beads + 1, 1, 9))
    size = draw(times(0, 0.05))
    gradient = [size * share for share in draw(_mirrored(beads - 1, 1, 9))]
    return Propagator(tuple(map(Stage, [0, *kinetic], potential, [0, *gradient, 0])))
