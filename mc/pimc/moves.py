"""The Metropolis moves of the path integral, which displace one particle on one bead at a time.

`run_block` enters compiled code and makes some sweeps, each followed by a measurement. `sweep`
visits every particle of every bead, and `_move` accepts or refuses each try. A sweep of
`PermutedPaths` ends with the moves of `exchange_moves`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fermibeads.mc.backend import run_compiled
from fermibeads.mc.backend.arrays import (
    ByAxis,
    HostRings,
    Numbers,
    PerBead,
    PerChain,
    Position,
    Rings,
    pick,
    scan,
    stored,
)
from fermibeads.mc.pimc.action import Action
from fermibeads.mc.pimc.determinant_paths import DeterminantPaths
from fermibeads.mc.pimc.exchange_moves import exchange
from fermibeads.mc.pimc.observables import ROWS, measure
from fermibeads.mc.pimc.paths import Labels, Moving, Paths, sign_of
from fermibeads.mc.pimc.permuted_paths import PermutedPaths

NO_PERMUTATION = np.empty(0, int)  # Determinants sum over all permutations, and so keep none.
MAX_BLOCK = 32  # the most sweeps in a block, which makes the cost of a fresh inversion negligible


class SweepBlock(NamedTuple):
    """The paths after a block of sweeps, and what was measured after each sweep."""

    x: Annotated[Numbers, "bead axis particle chain"]  # the paths at the end of the block
    permutation: Labels  # their permutation, if they have one
    counted: Annotated[Numbers, "bead axis particle chain"]  # those paths, for the histograms
    values: Annotated[Numbers, "sweep row chain"]  # the rows of `measure`
    signs: Annotated[Numbers, "sweep chain"]
    acceptance: Annotated[Numbers, "sweep bead chain"]
    non_finite: Annotated[Numbers, "sweep chain"]
    error: Annotated[Numbers, "chain"]  # the numerical error of log |weight| at the end

    def of(self, *observables: str) -> Annotated[Numbers, "sweep observable chain"]:
        """The real parts of the named observables, not multiplied by the sign."""
        return self.values[:, list(map(ROWS.index, observables))].real

    @property
    def signed(self) -> Annotated[Numbers, "sweep row chain"]:
        """The values times the sign. With a phase, the imaginary part has mean 0 and is dropped."""
        return (self.values * self.signs[:, None]).real


def run_block(
    action: Action,
    step_sizes: PerBead,
    key: np.ndarray,
    x: HostRings,
    sweeps: int,
    device: int,
    permutation: Labels = NO_PERMUTATION,
) -> SweepBlock:
    """Makes `sweeps` sweeps from the paths x with their permutation, on one of JAX's devices.

    The matrices are first inverted afresh, so rounding errors build up only within a block.
    """
    padded, beads, held = action.shape.padded, len(x), action.held
    # The steps are shorter along a stiffer axis.
    shaped = step_sizes[:, None] * np.sqrt(held.mean(axis=1, keepdims=True) / held)
    arguments = (
        action.padded(),
        padded(shaped),
        key,
        paths_of(action, x, permutation),
        np.int64(sweeps),
    )
    x, permutation, counted, *logs, error = run_compiled(_block, device, *arguments)
    values, signs, acceptance, non_finite = (log[:sweeps] for log in logs)
    ends = x[:beads], permutation, counted[:beads]
    return SweepBlock(*ends, values, signs, acceptance[:, :beads], non_finite, error)


def paths_of(action: Action, x: HostRings, permutation: Labels) -> Paths:
    """The paths of the kind that an action has, padded as compiled code takes them."""
    kind = PermutedPaths if action.shape.is_permuted else DeterminantPaths
    return kind(action.shape.padded(x), permutation.astype(int))  # A file makes an empty one float.


def signs_of(action: Action, paths: Paths) -> PerChain:
    """The sign or the phase of each path, computed afresh."""
    return sign_of(action, paths.weighed(action))


def _block(
    action: Action, step_sizes: ByAxis, key: Array, paths: Paths, sweeps: Array
) -> SweepBlock:
    """The compiled part of `run_block`, on padded arrays."""
    key = jax.random.wrap_key_data(key, impl="threefry2x32")

    def step(paths: Paths, i: Array) -> tuple[Paths, list[Array]]:
        paths, acceptance, non_finite = sweep(action, step_sizes, jax.random.fold_in(key, i), paths)
        return paths, [
            measure(action, paths),
            sign_of(action, paths),
            acceptance,
            non_finite.sum(0),
        ]

    paths, logs = scan(step, paths.weighed(action), sweeps, MAX_BLOCK)
    ends = paths.x, paths.permutation, action.counted(paths.x)
    return SweepBlock._make([*ends, *logs, paths.error(action)])


TRIES = 3  # About a third of the tries are accepted, so most particles move before an update.
MAX_GAIN = 300  # A try gains at most this in log(weight), which keeps the exponential finite.

# The state between tries: position, ratio, action, and the counts of `Moving`.
_Walk = tuple[Position, PerChain, PerChain, PerChain, PerChain]


def sweep(
    action: Action, step_sizes: ByAxis, key: Array, paths: Paths
) -> tuple[Paths, Array, Array]:
    """Visits every particle of every bead.

    Returns the new paths, the fraction of tries accepted and the count of non-finite ones,
    each by bead and chain.
    """

    def visit(paths: Paths, m: Array, action: Action) -> tuple[Paths, tuple[Array, Array]]:
        x, zero = pick(paths.x, m), jnp.zeros(len(paths.sign))
        noise = _noise(jax.random.fold_in(key, m), x.shape, pick(step_sizes, m))
        move = partial(_move, action, paths.x, m, noise)
        start = Moving(x, action.caches(m, x), paths.sign, zero, zero)
        paths, bead = paths.after_moves(action, m, move, start)
        paths = replace(paths, x=paths.x.at[m].set(bead.x), sign=bead.sign)
        return paths, (bead.accepted / (TRIES * action.shape.n), bead.non_finite)

    def step(paths: Paths, m: Array) -> tuple[Paths, tuple[Array, Array]]:
        return action.on_bead(m, partial(visit, paths, m))

    paths, tallies = scan(step, paths, action.beads, action.shape.beads)
    if isinstance(paths, PermutedPaths):
        paths = exchange(action, jax.random.fold_in(key, action.beads), paths)
    return paths, *tallies


def _noise(
    key: Array, shape: tuple[int, ...], step_size: Array
) -> Annotated[Array, "particle try 1+axis chain"]:
    """The random numbers of each try: a uniform one in (0, 1), and then the displacement."""
    dim, n, chains = shape
    bits = jax.random.bits(key, (n, TRIES, 1 + dim, chains // 2), jnp.uint64)
    halves = lax.bitcast_convert_type(stored(bits), jnp.uint32).reshape(n, TRIES, 1 + dim, chains)
    uniform = (halves.astype(jnp.float64) + 0.5) * 2.0**-32
    step_size = step_size[0] if len(step_size) == 1 else jnp.pad(step_size, (1, 0))[:, None]
    return stored(
        jnp.where(jnp.arange(1 + dim)[:, None] == 0, uniform, step_size * (2 * uniform - 1))
    )


def _move(
    action: Action,
    ring: Rings,
    m: Array,
    noise: Array,
    i: Array,
    ratio: Callable[[Position], PerChain],
    bead: Moving,
) -> Moving:
    """Makes the TRIES Metropolis tries of particle i on bead m.

    A try is accepted with the probability |ratio of the links| exp(-change of the action),
    where `ratio` gives the factor on the links for a new position.
    """
    start = pick(bead.x, i, 1)
    action_at, caches_at = action.of_particle(ring, m, bead.x, i, bead.caches)

    def attempt(walk: _Walk, noise: Array) -> tuple[_Walk, None]:
        position, old_ratio, old_action, accepted, non_finite = walk
        noise = stored(noise)
        trial = stored(position + noise[1:])
        new_ratio, new_action = ratio(trial), stored(action_at(trial))
        odds = stored(jnp.abs(new_ratio) * jnp.exp(jnp.minimum(old_action - new_action, MAX_GAIN)))
        accept = jnp.isfinite(odds) & (noise[0] * jnp.abs(old_ratio) < odds)
        accept = stored(accept)
        return (
            jnp.where(accept, trial, position),
            jnp.where(accept, new_ratio, old_ratio),
            jnp.where(accept, new_action, old_action),
            accepted + accept,
            non_finite + ~jnp.isfinite(odds),
        ), None

    walk = start, jnp.ones_like(bead.sign), action_at(start), bead.accepted, bead.non_finite
    (position, factor, _, *tallies), _ = lax.scan(attempt, walk, pick(noise, i))
    x = bead.x.at[:, i].set(position)
    return Moving(x, caches_at(position), bead.sign * jnp.sign(factor), *tallies)
