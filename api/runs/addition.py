"""The addition spectrum of a dot, from ground states of several sizes and spins."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby, pairwise
from math import hypot, inf, isfinite, nan

from fermibeads.model import InputError
from fermibeads.model.parsing import parse_interaction
from fermibeads.model.rows import SYSTEM, Row, aligned, in_hartree
from fermibeads.runs.results import Points, as_results
from fermibeads.symbolic.shells import capacity, fill

APART = 3  # errors


def addition_spectrum(points: Points) -> list[Row]:
    """The addition spectrum of a dot.

    Args:
        points: Results of `solve` at tau = inf, for one dot with several sizes and spins.

    Returns:
        A row for each number n of electrons. It has the `spin` of least `energy`, the `next_spin`
        with the `spin_gap` up to it, and the `addition` energy $E_{n+1} - 2 E_n + E_{n-1}$, each
        with its error, and `warnings`, with those of the sizes n - 1 and n + 1. Energies are in
        units of hbar omega, and for `Coulomb(trap=...)` in hartree too.

    Examples:
        >>> answers = [fb.solve(fb.System(n - n // 2, n // 2), float("inf")) for n in (1, 2, 3)]
        >>> [row["addition"] for row in fb.addition_spectrum(answers)]
        [0.0, 1.0, nan]
    """
    return spectrum_of(as_results(points).rows())


def spectrum_of(rows: Sequence[Row]) -> list[Row]:
    """The same, from the rows of those results."""
    rows = aligned(rows)
    if any(row["tau"] != inf for row in rows):
        raise InputError("An addition spectrum takes only results of solve at tau = inf.")
    for name in SYSTEM[2:]:
        if len({row.get(name) for row in rows}) > 1:
            raise InputError(
                f"An addition spectrum is of one dot, and these differ in {name}: choose with "
                f"--only {name}=..., or in Python with where({name}=...)."
            )
    sizes = _by_size(rows)
    lowest = {n: _lowest(n, spins) for n, spins in sizes.items()}
    known = {0: (0.0, 0.0)} | {n: (r["energy"], r["energy_error"]) for n, r in lowest.items()}
    doubts = {n: _doubts(n, spins) for n, spins in sizes.items()}
    force = parse_interaction(rows[0]["interaction"])
    for n, row in lowest.items():
        (below, a), (energy, b), (above, c) = (
            known.get(n + step, (nan, nan)) for step in (-1, 0, 1)
        )
        row |= {"addition": above - 2 * energy + below, "addition_error": hypot(a, 2 * b, c)}
        row["unit"] = "trap"
        row |= in_hartree(force, row, ["energy", "addition"])
        row["warnings"] = [text for text, _ in doubts[n]] + [
            f"The addition energy uses n = {other}: {text}"
            for other in (n - 1, n + 1)
            for text, bears_on_energy in doubts.get(other, [])
            if bears_on_energy and isfinite(row["addition"])
        ]
    return list(lowest.values())


def spins_to_try(n: int, dim: int, beyond: int) -> list[tuple[int, int]]:
    """(up, down), from the least spin to `beyond` above that of Hund's rule."""
    top = int(fill((n + 1) // 2, dim).top)
    in_shell = n - 2 * sum(capacity(shell, dim) for shell in range(top))
    unpaired = min(in_shell, 2 * capacity(top, dim) - in_shell)
    excesses = range(n % 2, min(unpaired + 2 * beyond, n) + 1, 2)
    return [((n + excess) // 2, (n - excess) // 2) for excess in excesses]


def further_spins(rows: Sequence[Row]) -> list[tuple[int, int]]:
    """(up, down) of the spins that were not tried, and may be the lowest or the next."""
    return [
        (int(Fraction(n, 2) + spin), int(Fraction(n, 2) - spin))
        for n, spins in _by_size(rows).items()
        for spin in _open_spins(n, _ranked(spins))
        if spin not in map(_spin, spins)
    ]


def _open_spins(n: int, ranked: list[Row]) -> list[Fraction]:
    """The spins without an energy, up to one that rules out all higher spins.

    An exact energy never falls as the spin rises. That of a Coulomb dot may, by about as much as
    its lowest spins differ, so a higher spin must lie clear of the next by more than their gap.
    """
    if not ranked:
        return []
    solved = {_spin(row): row for row in ranked}
    best, rival = ranked[0], ranked[:2][-1]
    highest, found = max(_spin(best), _spin(rival)), []
    for spin in (Fraction(excess, 2) for excess in range(n % 2, n + 1, 2)):
        if (row := solved.get(spin)) is None:
            found.append(spin)
            if spin > highest:
                break
        elif spin >= highest and rival is not best:
            rise = row["energy"] - rival["energy"]
            if not row.get("upper_bound") or rise > _gap(best, rival) + _blur(rival, row):
                break
    return found


def _lowest(n: int, rows: list[Row]) -> Row:
    """The spin of least energy, and the next."""
    blank = {"energy": nan, "energy_error": nan}
    best, rival = [*_ranked(rows), blank, blank][:2]
    spins = [float(_spin(row)) if "up" in row else nan for row in (best, rival)]
    return {
        "n": n,
        "spin": spins[0],
        "energy": best["energy"],
        "energy_error": best["energy_error"],
        "next_spin": spins[1],
        "spin_gap": _gap(best, rival),
        "spin_gap_error": hypot(rival["energy_error"], best["energy_error"]),
    }


def _doubts(n: int, rows: list[Row]) -> list[tuple[str, bool]]:
    """The warnings of one size, and whether each bears on its energy. An exact tie does not."""
    found = [(f"For spin {_spin(row)}: {text}", True) for row in rows for text in row["warnings"]]
    ranked = _ranked(rows)
    for lower, higher in pairwise(ranked[:3]):
        if _gap(lower, higher) <= (blur := _blur(lower, higher)):
            is_lowest = lower is ranked[0]
            text = f"The spins {_spin(lower)} and {_spin(higher)} cannot be told apart."
            found.append((text, is_lowest and blur > 0))
    missing = "Spin {} was not solved, and may be the lowest or the next."
    return found + [(missing.format(spin), True) for spin in _open_spins(n, ranked)]


def _ranked(rows: list[Row]) -> list[Row]:
    """The least energy of each spin that has one, in rising order."""
    ranked: dict[Fraction, Row] = {}
    known = (row for row in rows if isfinite(row["energy"]))
    for row in sorted(known, key=lambda row: (row["energy"], _spin(row))):
        ranked.setdefault(_spin(row), row)
    return list(ranked.values())


def _gap(lower: Row, higher: Row) -> float:
    return float(higher["energy"] - lower["energy"])


def _blur(*rows: Row) -> float:
    """The least gap that tells two spins apart."""
    # What better nodes would gain is unknown. It is taken to be as much as the projection gained.
    gains = [row["variational"] - row["energy"] for row in rows if row.get("upper_bound")]
    return float(APART * hypot(*(row["energy_error"] for row in rows)) + max([0, *gains]))


def _by_size(rows: Sequence[Row]) -> dict[int, list[Row]]:
    return {n: list(spins) for n, spins in groupby(sorted(rows, key=_size), _size)}


def _size(row: Row) -> int:
    return int(row["up"] + row["down"])


def _spin(row: Row) -> Fraction:
    return Fraction(abs(row["up"] - row["down"]), 2)
