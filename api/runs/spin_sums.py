"""The free energy of a dot whose spin is free, from those at each S_z.

Every multiplet that has S_z + 1 has S_z too. So without its Zeeman factor, the Z of an S_z that
was not solved is at most that of the one below. It is taken as half of that, with as much error.
"""

from fractions import Fraction
from math import isfinite, nan

import numpy as np

from fermibeads.model.rows import Row, Rows
from fermibeads.model.units import Units

NEGLIGIBLE = 0.5  # Unsolved spins may add this share of the error of the solved ones.


def summed_over_spins(n: int, rows: Rows) -> Row:
    """The free energy and the mean S_z^2, from the `values` of one size, field and tau."""
    first, (values, errors, is_solved, chances) = rows[0], _by_spin(n, rows)
    found: Row = {"n": n, **{name: first[name] for name in ("field", "tau") if name in first}}
    (free, error), (squared, spread) = zip(values, np.linalg.norm(errors, axis=0), strict=True)
    found |= {"free_energy": float(free), "free_energy_error": float(error)}
    found |= {"sz_squared": float(squared), "sz_squared_error": float(spread)}
    # An S_z and its warnings do not count if doubling its Z would move F by little of its error.
    counting = [r for r in rows if not chances[_twice(r) // 2] / first["tau"] < NEGLIGIBLE * error]
    doubts = [f"For S_z = {_twice(r) / 2:g}: {text}" for r in counting for text in r["warnings"]]
    if not is_solved[0] or _matters(errors, is_solved):
        doubts.append(f"S_z = {n % 2 / 2 + is_solved.argmin():g} was not solved, and may matter.")
    return found | {"doubts": [(text, True) for text in doubts]}


def next_spin(n: int, rows: Rows) -> list[Fraction]:
    """The S_z to try next, if one is needed."""
    highest = max(map(_twice, rows))
    _, errors, is_solved, _ = _by_spin(n, rows)
    is_needed = highest < n and is_solved[highest // 2] and _matters(errors, is_solved)
    return [Fraction(highest + 2, 2)] if is_needed else []


def _by_spin(n: int, rows: Rows) -> tuple[np.ndarray, ...]:
    """F and <S_z^2>, and for each |S_z| its part of their errors, whether it was solved, and its
    share of Z.

    Z = sum over S_z of Z(|S_z|) exp(-tau E_Z), where E_Z is the Zeeman energy.
    """
    tau, spins = rows[0]["tau"], np.arange(n % 2, n + 1, 2) / 2
    slope = float(Units.of(rows[0]).zeeman(2, 0) or 0) * rows[0].get("field", 0)
    known = sorted(rows, key=lambda row: -np.nan_to_num(row["free_energy_error"]))
    solved = {_twice(row) / 2: row for row in known if isfinite(row["free_energy"])}
    terms, bound = [], nan  # log Z, and its error
    for spin in spins:
        if row := solved.get(spin):
            bound = -tau * row["free_energy"]
        terms.append((bound, tau * row["free_energy_error"]) if row else (bound - np.log(2), 1))
    logs, errors = np.array(terms).T
    with np.errstate(invalid="ignore"):
        logs += np.logaddexp(tau * slope * spins, -tau * slope * spins) - np.log(2) * (spins == 0)
        log = np.logaddexp.reduce(logs)
    chances = np.exp(logs - log)
    squared = chances @ spins**2
    parts = (chances * errors)[:, None] * np.c_[1 / tau + 0 * spins, spins**2 - squared]
    return np.array([-log / tau, squared]), parts, np.isin(spins, list(solved)), chances


def _matters(errors: np.ndarray, is_solved: np.ndarray) -> bool:
    """Whether the unsolved spins add more than a negligible error to the free energy."""
    return bool(errors[~is_solved, 0].sum() > NEGLIGIBLE * np.linalg.norm(errors[is_solved, 0]))


def _twice(row: Row) -> int:
    """Twice the |S_z| of a result."""
    return abs(int(row["up"] - row["down"]))
