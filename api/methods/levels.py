"""`levels` finds the lowest levels of a few electrons, by exact diagonalisation."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import hypot, inf

import numpy as np

from fermibeads import mc
from fermibeads.mc import Distribution, Findings, estimated
from fermibeads.methods import diagonalising
from fermibeads.methods.diagonalising import POLISH, PRECISION
from fermibeads.methods.exact import GridWarning
from fermibeads.model import InputError, System
from fermibeads.model.arguments import FERMI, as_angular_momentum, as_system
from fermibeads.model.errors import flag, positive, whole
from fermibeads.model.oscillator import is_circular
from fermibeads.model.rows import Row, aligned, system_columns
from fermibeads.numeric.diagonalisation.spectrum import Goal, Spectrum, State
from fermibeads.support.notebook import Tabular
from fermibeads.support.terminal import progress

MAX_LEVELS = 200  # Davidson's method keeps several vectors for each level.
# The most seconds of one diagonalisation: by default, for an error that the user has set, and for
# digits beyond the default precision.
SECONDS, TARGET_SECONDS, QUICK = 20, 3600, 0.3
# Of levels this close, the last place goes to the one with the lower index in its sector.
TIE = 1e-6
FEWER = "take fewer electrons, a higher spin or a weaker force, or use solve with tau = inf."


@dataclass(frozen=True, repr=False, eq=False)
class Level(Findings):
    """One level that `levels` found.

    Attributes:
        energy: An `Estimate` in units of hbar omega. Its error covers the basis, and the spacing
            of a table.
        excitation: An `Estimate` of the energy above the lowest level that was asked for.
        spin: The total spin.
        angular_momentum: The angular momentum in a round trap in two dimensions, or else None.
        density: A `Distribution` for "up" and "down", in a round trap.
        density_map: A `Distribution` over the plane for "up" and "down", in any other trap.
        pair_distribution: A `Distribution` for each pair of spins, in a round trap in two
            dimensions, if the total spin is that of `up` and `down`.
        warnings: Reasons to distrust the level.

    Examples:
        >>> (level,) = fb.levels(fb.System(1, 1, interaction=fb.Coulomb(1)), count=1)
        >>> round(level.energy.mean, 6), level.spin, level.angular_momentum
        (3.0, 0.0, 0)
    """

    _values: Row
    _system: System
    _spectrum: Spectrum
    _state: State

    energy, excitation = estimated("energy"), estimated("excitation")

    @property
    def values(self) -> Row:
        return self._values

    @property
    def spin(self) -> float:
        """The total spin."""
        return float(self._values["spin"])

    @property
    def angular_momentum(self) -> int | None:
        """The angular momentum in a round trap in two dimensions, or else None."""
        return self._values.get("angular_momentum")

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the level."""
        return list(self._values["warnings"])

    @cached_property
    def _distributions(self) -> Mapping[str, Distribution]:
        return diagonalising.densities(self._spectrum, self._state, self._system)

    @cached_property
    def pair_distribution(self) -> dict[str, Distribution]:
        """The pairs per unit distance for each pair of spins, computed on first use."""
        return diagonalising.pair_distributions(self._spectrum, self._state, self._system)

    def __repr__(self) -> str:
        turning = self.angular_momentum
        more = "" if turning is None else f", angular_momentum={turning}"
        return f"Level(energy={self.energy}, spin={self.spin:g}{more})"


class Levels(list[Level], Tabular):
    """A list of `Level`, the lowest first."""

    def rows(self) -> list[Row]:
        return aligned([level.row() for level in self])


def levels(
    system: System,
    count: int = 6,
    *,
    spin: float | str | None = None,
    angular_momentum: int | None = None,
    target_error: float | None = None,
    multiplets: bool = False,
) -> Levels:
    """The lowest levels of a few electrons, by exact diagonalisation.

    It reaches six or seven electrons, and fewer in a strong field. A basis that the memory cannot
    hold is refused at once. `count` may be up to 200. A trap that is not round is put on a grid of
    up to 4000 points, on which a hard wall converges slowly.

    Args:
        system: A system in one or two dimensions, with any trap and field. The pair force may be
            Coulomb's, one that is finite at contact, or none.
        count: The number of levels. With no field, the angular momenta L and -L count once.
        spin: Only the levels of this total spin. By default all that `up` and `down` allow.
        angular_momentum: Only the levels with so many hbar, in a round trap in two dimensions. It
            is positive in the sense that the field favours.
        target_error: The largest error, in units of hbar omega. By default it is 0.01% of the
            energy, or less where that is quick.
        multiplets: Whether `up` and `down` give only the number of electrons. Then every spin
            counts, and each multiplet once, at its lowest Zeeman energy.

    Returns:
        A list of `Level`, the lowest first.

    Examples:
        >>> found = fb.levels(fb.System(2, 1, interaction=fb.Coulomb(2)), count=2)
        >>> [(round(level.energy.mean, 4), level.spin) for level in found]
        [(8.1531, 0.5), (8.3202, 1.5)]
    """
    spectrum = unranked(system, count, spin, angular_momentum, multiplets)
    found = found_levels(system, spectrum, count, target_error, multiplets)
    for text in dict.fromkeys(text for level in found for text in level.warnings):
        warnings.warn(text, GridWarning, stacklevel=2)
    return Levels(found)


def unranked(
    system: System, count: int, spin: object, angular_momentum: int | None, multiplets: bool
) -> Spectrum:
    """The spectrum for the arguments of `levels` before any work is done, or a refusal."""
    system, count = as_system(system), whole("count", count, 1, MAX_LEVELS)
    if flag("multiplets", multiplets):
        system = replace(system, up=system.n - system.n // 2, down=system.n // 2)
    if angular_momentum is not None:
        if not is_circular(system):
            raise InputError("angular_momentum is for a round trap in two dimensions.")
        angular_momentum = as_angular_momentum(angular_momentum)
    scan = diagonalising.scan_of(system, [float(system.cyclotron)], multiplets)
    spins = diagonalising.allowed_spins(system, spin)
    spectrum = Spectrum(diagonalising.basis_for(system, scan, count), scan, spins, angular_momentum)
    if (needed := diagonalising.least_cost(spectrum).bytes) > diagonalising.room():
        size = "more" if needed == inf else f"over {needed / 1e9:,.1f} GB, which is more"
        raise InputError(f"A basis for these levels needs {size} than the memory holds: {FEWER}")
    return spectrum


def found_levels(
    system: System, spectrum: Spectrum, count: int, target_error: float | None, multiplets: bool
) -> list[Level]:
    """Enlarges the bases of an `unranked` spectrum until its lowest levels are known."""
    if target_error is None:
        goals = [Goal(count, PRECISION, seconds=SECONDS), Goal(count, POLISH, seconds=QUICK)]
    else:
        goals = [Goal(count, 0, float(positive("target_error", target_error)), TARGET_SECONDS)]
    with progress("Diagonalising") as report:
        while tasks := diagonalising.next_tasks(spectrum, goals):
            spectrum = diagonalising.sharpened(spectrum, tasks)
            report(spectrum.fraction_done(goals[0]))
    states, wanted = spectrum.states, float(spectrum.wanted(goals[0])[0])
    energies, errors = spectrum.curves.energies[:, 0], spectrum.curves.errors[:, 0]
    contenders = np.flatnonzero(spectrum.contends(goals[0]))
    if spectrum.unseen(goals[0]) or len(contenders) < count or errors[contenders].max() == inf:
        raise InputError(f"Some of these levels need too large a basis: lower count, {FEWER}")
    chosen = sorted(contenders, key=lambda i: energies[i] + TIE * states[i].index)
    chosen = sorted(chosen[:count], key=lambda i: (round(energies[i], 9), states[i].sector))
    # A contender that is left out, and is not known well, may yet lie below a chosen level.
    others = [i for i in contenders if i not in chosen and errors[i] > wanted]
    unlisted = min((energies[i] - errors[i] for i in others), default=inf)
    found, zeeman = list[Level](), spectrum.scan.zeeman * spectrum.scan.fields[0]
    for i in chosen:
        state, (unpaired, label) = states[i], states[i].sector
        up, down = state.sector.species(system.n) if multiplets else (system.up, system.down)
        member = replace(system, up=up, down=down)
        spacing, edge = diagonalising.from_the_table(spectrum.basis, state.sector, state.index)
        doubts = list(edge)
        error = hypot(errors[i], spacing)
        if error > target_error if target_error else errors[i] > wanted:
            cause = "a finer table" if spacing > errors[i] else "too large a basis"
            doubts.append(f"An error of {target_error or wanted:.2g} would need {cause}.")
        if unlisted < energies[i]:
            doubts.append("A level that is not listed may lie lower: raise count to see it.")
        row = system_columns(member, FERMI) | {"interaction": mc.label(system.interaction)}
        # The ranking includes the Zeeman energy, which `displayed` adds to the row.
        row |= {
            "energy": float(energies[i] - zeeman * unpaired),
            "energy_error": error,
            "excitation": float(max(energies[i] - energies[chosen[0]], 0)),
            "excitation_error": hypot(error, found[0].energy.error) if found else 0.0,
            "spin": unpaired / 2,
            **({"angular_momentum": label} if is_circular(system) else {}),
            "unit": "trap",
            "warnings": doubts,
        }
        found.append(Level(row, member, spectrum, state))
    spectrum.basis.forget()
    return found
