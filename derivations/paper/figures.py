"""What each figure of the paper shows, under its LaTeX label.

Systems and propagators follow the captions and the text. Those give few values of tau, and no
couplings for the two figures of the sign with a pair force, so these are our choice.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import pi
from typing import Literal

from fermibeads.derivations.paper.published import dot, entries
from fermibeads.model import Coulomb, Harmonic, System
from fermibeads.runs import Grid


@dataclass(frozen=True)
class Panel:
    """One set of axes. Its grids say where to sample; `effort` adds for how long."""

    shows: Literal["hamiltonian", "both", "sign"]
    grids: Sequence[Grid]
    more: Sequence[Grid] = ()  # left out of a quick run
    levels: Mapping[str, Sequence[float]] = field(default_factory=dict)  # horizontal lines
    exact_pa: Sequence[int] = ()  # bead counts of PA to draw as exact curves alone


def trapped(up: int, frequency: float = 1, down: int = 0, dim: int = 2) -> System:
    """Harmonic pairs. Frequency 1 is no force, and shares its compiled code with the others."""
    return System(up, down, dim, Harmonic(frequency=frequency))


def charged(n: int, *strengths: float) -> list[System]:
    """Spin-polarised electrons."""
    return [System(n, interaction=Coulomb(strength=strength)) for strength in strengths]


def two_fermion_sign(beads: int) -> float:
    """The limit s_N at large tau, from the Fourier series of |cos|."""
    series = sum(((-1) ** (k + 1) / (4 * k * k - 1)) ** beads for k in range(1, 100))
    return float(2 * (pi / 4) ** beads / (1 + 2 * series))


def primitive(system: System, taus: Sequence[float], *steps: int) -> list[Grid]:
    """PA at these bead counts."""
    return [Grid(system, taus, "pa", steps=steps)]


FEW = 2, 3, 4, 6
SHORT, LONG, LONGEST = (2, 4, 6, 8), (1, 2, 4, 8, 16, 32), (2, 4, 8, 16, 32, 128)
FOURTH = "bb3", "bb4", "bb5"
BEST = "bb3:t=0.26", "bb4", "bb5"  # near the exact optima at frequency 0.5

ENGPA, ENGHAR = (
    [
        Panel(
            "both",
            primitive(trapped(n, frequency), SHORT, 4, 8),
            primitive(trapped(n, frequency), SHORT, 2, 3, 6),
        )
        for n in FEW
    ]
    for frequency in (1, 1.5)
)

N6OPT = [
    Panel(
        "hamiltonian",
        [Grid(trapped(6), (4, 6, 9, 12, 16, 20), ["bb3:t=0.24", "bb3:t=0.25", "bb3:t=0.26"])],
    ),
    Panel(
        "hamiltonian",
        [Grid(trapped(28), (5, 8, 12), "bb3:t=0.25")],
        [Grid(trapped(28), (5, 8, 12, 20), ["bb3:t=0.24", "bb3:t=0.25", "bb3:t=0.26"])],
    ),
]

TTSGN = [
    Panel(
        "sign",
        primitive(trapped(2), LONGEST, 3, 4, 8),
        primitive(trapped(2), LONGEST, 5, 6),
        levels={"$s_3, s_4, s_5, s_6, s_8$": [two_fermion_sign(n) for n in (3, 4, 5, 6, 8)]},
    ),
    *(
        Panel("sign", primitive(trapped(n), LONGEST, 4, 8), primitive(trapped(n), LONGEST, 3, 5, 6))
        for n in FEW[1:]
    ),
]

SIGN23 = [
    Panel(
        "sign",
        [Grid([trapped(n, dim=dim) for n in some], LONG, steps=4)],
        [Grid([trapped(n, dim=dim) for n in others], LONG, steps=4)],
    )
    for dim, some, others in [(2, (2, 3, 4, 6, 10), (5, 8, 15)), (3, (3, 4, 10), (2, 6, 20))]
]

NEG610PA = [
    Panel(
        "hamiltonian",
        primitive(trapped(n, 0.5), (4, 8, 16, 32), 4, 8),
        primitive(trapped(n, 0.5), (4, 8, 16, 32), 2, 6),
    )
    for n in (6, 10)
]

N610SIGN = [
    Panel(
        "sign",
        [Grid(trapped(n, w), [tau / w for tau in LONG[:-1]], steps=4) for w in (0.5, 1, 2)],
        [Grid([trapped(n, w) for w in (0.25, 1.5)], LONG, steps=4)],
    )
    for n in (6, 10)
]

NEG610 = [
    Panel(
        "hamiltonian",
        [
            Grid(trapped(n, 0.5), (10, 15), BEST),
            Grid(trapped(n, 0.5), (15, 20), BEST[1:]),
            Grid(trapped(n, 0.5), (20, 26), "bb5"),
        ],
        exact_pa=(like_bb3, 27),
    )
    for n, like_bb3 in [(6, 11), (10, 12)]
]

N610RM1SIGN = [
    Panel(
        "sign",
        [Grid([trapped(n), *charged(n, 0.5, 2, 8)], (1, 2, 3, 4, 8, 16), steps=4)],
        [Grid(charged(n, 1, 4), (1, 2, 3, 4, 8, 16), steps=4)],
    )
    for n in (6, 10)
]

NEGOPT = [
    Panel(
        "hamiltonian",
        [Grid(trapped(n // 2, 0.5, n // 2), taus, some)],
        [Grid(trapped(n // 2, 0.5, n // 2), (10, 15, 20, 25), BEST)],
    )
    for n, taus, some in [
        (6, (10, 15, 20), BEST),
        (12, (10, 15, 20), BEST),
        (20, (10, 20), BEST[1:]),
        (30, (10, 15), "bb4"),
    ]
]

N6 = [
    Panel(
        "hamiltonian",
        [*primitive(dot(6, trap), (2, 4, 6), 4), Grid(dot(6, trap), (4, best, 11), FOURTH)],
        primitive(dot(6, trap), (2, 4, 6), 2, 3, 5),
    )
    for trap, best in [(0.28, 8), (0.1, 8), (0.5, 8), (1, 7)]
]

N12 = [
    Panel(
        "hamiltonian",
        [*primitive(dot(n), (4, 6), beads), Grid(dot(n), taus, ["vb3", "bb3", f"bb{beads}"])],
        [*primitive(dot(n), (2, 4, 6), 2, 3, 4, 5), Grid(dot(n), taus, "bb4")],
    )
    for n, taus, beads in [(12, (4, 6, 9), 5), (20, (3, 4, 6), 4)]
]

N30 = [
    Panel(
        "hamiltonian",
        [Grid(dot(n), two, "vb2"), Grid(dot(n), three, "vb3")],
        [*primitive(dot(n), (1, 2, 4), 2), Grid(dot(n), (2, 4, 6), ["vb2", "vb3"])],
    )
    for n, two, three in [
        (30, (3, 5, 7), (4, 6)),
        (42, (3, 4, 6), (3, 4)),
        (56, (3, 4, 6), (3, 4)),
        (72, (3, 4, 6), (3,)),
    ]
]

N90 = [
    Panel("hamiltonian", [Grid(dot(n), taus, "vb2")], [Grid(dot(n), (1.5, 2.5, 4, 6), "vb2")])
    for n, taus in [(90, (2, 3, 4)), (110, (2.5, 3, 4))]
]

FIGURES: dict[str, Sequence[Panel]] = {
    "engpa": ENGPA,
    "n6opt": N6OPT,
    "ttsgn": TTSGN,
    "sign23": SIGN23,
    "enghar": ENGHAR,
    "neg610pa": NEG610PA,
    "n610sign": N610SIGN,
    "neg610": NEG610,
    "n610rm1sign": N610RM1SIGN,
    "negopt": NEGOPT,
    "n6": N6,
    "n12": N12,
    "n30": N30,
    "n90": N90,
}

TABLE = [entry for entry in entries() if entry.method.startswith("vb")]
