"""The energies of a dot's states at any strength of the force, from a few that were solved.

A state of `sectors` has a cheap upper bound: its determinants alone, dilated as far as that pays.
With F its free energy and I the rest of that bound, the true energy is

    E = F + I - z I^2 / F.

z is the correlation energy in the units of second-order perturbation theory, and so changes slowly
with the strength and from state to state. Its logarithm is found by Gaussian process regression
(Rasmussen and Williams, Gaussian Processes for Machine Learning (2006), chapter 2).
"""

from collections.abc import Sequence
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from fermibeads.mc.weight import dilated, is_circular, lowest_in, sectors_of
from fermibeads.model import InputError, System

# What is expected of log z before anything is solved: its mean, and the spread of its parts. They
# decide which states are worth solving, and add nothing to an energy where it was solved.
MEAN, SHARED, BY_SPIN, BY_NEIGHBOURS, BY_STATE = -2.6, 0.7, 0.2, 0.25, 0.08
BY_QUANTA = 0.8  # in log F
SLOPES, BENDS = (0.2, 0.12), (0.05, 0.05)  # in log strength: shared, and by state
SURE = 3  # errors
TINY = 1e-300


class Level(NamedTuple):
    """The lowest state of a spin and a sector, in the units of `OneBody`."""

    up: int
    down: int
    sector: int
    free: float
    coulomb: float
    is_faithful: bool  # whether a trial state can hold enough of its determinants

    def bound(self, strength: float) -> float:
        return float(dilated(np.array(self.free), np.array(strength * self.coulomb))[0])


class Solved(NamedTuple):
    level: Level
    strength: float
    energy: float
    error: float


def level_of(system: System, sector: int) -> Level:
    state = lowest_in(system, sector)
    return Level(system.up, system.down, sector, state.one_body, state.coulomb, state.is_faithful)


def levels_of(system: System, strength: float, field: float) -> tuple[list[Level], bool]:
    """Those that may be lowest up to this field, and whether no more are too large to try.

    Cusps of the energy come at most n angular momenta apart. A state that only adds motion of
    the centre of mass to another is never lowest.
    """
    if not is_circular(system):
        return [level_of(system, sector) for sector in sectors_of(system)], True
    found: list[Level] = []
    best, since, before = inf, 0, None
    for sector in count():
        try:
            level = level_of(system, sector)
        except InputError:
            if not found:
                raise
            break
        moved = before and round(level.free - before.free) == 1
        if not (moved and before and abs(level.coulomb - before.coulomb) < 1e-9):
            found.append(level)
        energy, before = level.bound(strength) - field * sector / 2, level
        best, since = min(best, energy), 0 if energy < best else since + 1
        if since > system.n:
            break
    return found, since > system.n


def predicted(
    levels: Sequence[Level], strengths: Sequence[float] | np.ndarray, known: Sequence[Solved]
) -> tuple[np.ndarray, np.ndarray]:
    """The energy and its error, by level and strength, for one number of electrons."""
    known = [k for k in known if k.level.is_faithful]  # the others lie high
    table = np.repeat(np.array(levels), len(strengths), axis=0)
    table = np.column_stack([table, np.tile(strengths, len(levels))])
    points = np.vstack([table, *((*k.level, k.strength) for k in known)])
    up, down, sector, free, coulomb, _, strength = points.T
    bound = dilated(free, strength * coulomb)[0]
    unit, x = (bound - free) ** 2 / free, np.log((strength + TINY) / (max(strengths) + TINY))
    quanta = np.log(free / (up + down) / 2)

    def covariance(i: np.ndarray, j: np.ndarray) -> np.ndarray:
        spin, apart = up[i] == up[j], (sector[i] - sector[j]) / (up + down)[i]
        state, xx = spin & (apart == 0), x[i] * x[j]
        z = SHARED**2 + spin * (BY_SPIN**2 + BY_NEIGHBOURS**2 * np.exp(-abs(apart) / 2))
        z += state * BY_STATE**2 + quanta[i] * quanta[j] * BY_QUANTA**2
        for power, (shared, by_state) in enumerate((SLOPES, BENDS), 1):
            z += xx**power * (shared**2 + state * by_state**2)
        return np.asarray(z)

    new, old = np.split(np.arange(len(points)), [len(points) - len(known)])
    energy, error = np.reshape([k[2:] for k in known], (-1, 2)).T
    gain = np.maximum(bound[old] - energy, error) + TINY
    between, noise = covariance(old[:, None], new), np.diag((error / gain) ** 2 + 1e-12)
    weights = np.linalg.solve(covariance(old[:, None], old) + noise, between)
    gain = unit[new] * np.exp(MEAN + (np.log(gain / (unit[old] + TINY)) - MEAN) @ weights)
    spread = np.maximum(covariance(new, new) - (weights * between).sum(axis=0), 0) ** 0.5
    errors = gain * np.expm1(SURE * spread) / SURE  # so that SURE of them reach the lower limit
    return (bound[new] - gain).reshape(len(levels), -1), errors.reshape(len(levels), -1)
