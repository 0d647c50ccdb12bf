"""The addition spectrum of a dot, from ground states of several sizes and spins."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import groupby, product
from math import hypot, inf, isfinite, nan
from typing import TYPE_CHECKING, Any

from fermibeads.model import Coulomb, InputError
from fermibeads.model.spelling import parse_interaction
from fermibeads.symbolic.shells import capacity, fill

if TYPE_CHECKING:
    from fermibeads.runs.results import Points

Row = Mapping[str, Any]
APART = 3  # errors


def addition_spectrum(points: "Points") -> list[dict[str, Any]]:
    """The addition spectrum of a dot.

    Args:
        points: Results of `solve` at tau = inf, for one dot with several sizes and spins.

    Returns:
        A row for each number n of electrons. It has the `spin` of least `energy`, the `next_spin`
        with the `spin_gap` up to it, and the `addition` energy E(n+1) - 2 E(n) + E(n-1), each with
        its error, and `warnings`. Energies are in units of hbar omega, and for `Coulomb(trap=...)`
        in hartree too.

    Examples:
        >>> answers = [fb.solve(fb.System(n - n // 2, n // 2), float("inf")) for n in (1, 2, 3)]
        >>> [row["addition"] for row in fb.addition_spectrum(answers)]
        [0.0, 1.0, nan]
    """
    from fermibeads.runs.results import as_results

    return spectrum_of(as_results(points).rows())


def spectrum_of(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """The same, from the rows of those results."""
    if any(row["tau"] != inf for row in rows):
        raise InputError("An addition spectrum takes only results of solve at tau = inf.")
    if len({(row["dim"], row["interaction"], row.get("frequencies")) for row in rows}) > 1:
        raise InputError(
            "An addition spectrum is of one dot: choose one dim, trap and interaction."
        )
    sizes = groupby(sorted(rows, key=_size), _size)
    lowest = {n: _lowest(n, list(own)) for n, own in sizes}
    known = {0: (0.0, 0.0)} | {n: (r["energy"], r["energy_error"]) for n, r in lowest.items()}
    force = parse_interaction(rows[0]["interaction"])
    for n, row in lowest.items():
        (below, a), (own, b), (above, c) = (known.get(n + step, (nan, nan)) for step in (-1, 0, 1))
        row |= {"addition": above - 2 * own + below, "addition_error": hypot(a, 2 * b, c)}
        row["unit"] = "trap"
        if isinstance(force, Coulomb) and force.trap is not None:
            for name, part in product(("energy", "addition"), ("", "_error")):
                row[f"{name}_hartree{part}"] = row[name + part] * float(force.trap)
        row["warnings"] = row.pop("warnings")
    return list(lowest.values())


def spins_to_try(n: int, dim: int, beyond: int) -> list[tuple[int, int]]:
    """(up, down), from the least spin to `beyond` above that of Hund's rule."""
    top = int(fill((n + 1) // 2, dim).top)
    in_shell = n - 2 * sum(capacity(shell, dim) for shell in range(top))
    unpaired = min(in_shell, 2 * capacity(top, dim) - in_shell)
    excesses = range(n % 2, min(unpaired + 2 * beyond, n) + 1, 2)
    return [((n + excess) // 2, (n - excess) // 2) for excess in excesses]


def _lowest(n: int, rows: list[Row]) -> dict[str, Any]:
    """The spin of least energy, and the reasons to doubt it."""
    found = [f"For spin {_spin(row)}: {text}" for row in rows for text in row["warnings"]]
    ranked = sorted((row for row in rows if isfinite(row["energy"])), key=lambda r: r["energy"])
    blank = {"energy": nan, "energy_error": nan}
    best = ranked[0] if ranked else blank
    rival = next((row for row in ranked if _spin(row) != _spin(best)), blank)
    gap, error = (
        rival["energy"] - best["energy"],
        hypot(rival["energy_error"], best["energy_error"]),
    )
    # What better nodes would gain is unknown. It is taken to be as much as the projection gained.
    gains = [r["variational"] - r["energy"] for r in (best, rival) if r.get("upper_bound")]
    if gap <= APART * error + max([0, *gains]):
        found.append(f"The spins {_spin(best)} and {_spin(rival)} cannot be told apart.")
    for spin in (_spin(best) - 1, _spin(best) + 1) if ranked else ():
        if 0 <= spin <= n / 2 and spin not in map(_spin, ranked):
            found.append(f"Spin {spin} was not solved, and may lie lower.")
    spins = [float(_spin(row)) if "up" in row else nan for row in (best, rival)]
    return {
        "n": n,
        "spin": spins[0],
        "energy": best["energy"],
        "energy_error": best["energy_error"],
        "next_spin": spins[1],
        "spin_gap": gap,
        "spin_gap_error": error,
        "warnings": found,
    }


def _size(row: Row) -> int:
    return int(row["up"] + row["down"])


def _spin(row: Row) -> Fraction:
    return Fraction(abs(row["up"] - row["down"]), 2)
