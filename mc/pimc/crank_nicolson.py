"""Preconditioned Crank-Nicolson moves of ring polymers, for links on which beads diffuse slowly.

Labels mean nothing across a determinant, so the rings of fermions are drawn first. With q the
chance of that choice, the moves then sample |weight| q. A move mixes one ring with a fresh ring of
a free particle, x cos(angle) + fresh sin(angle), so its angle need not shrink with the step
(Cotter, Roberts, Stuart and White, Stat. Sci. 28, 424 (2013)). Where there are several wells, every
other move shifts a ring from one to another instead.
"""

from dataclasses import replace
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fermibeads.mc.backend import run_compiled
from fermibeads.mc.backend.arrays import HostRings, PerChain, Rings, pick, stored
from fermibeads.mc.pimc.action import Action
from fermibeads.mc.pimc.paths import Paths

TRIES = 4  # the moves of each ring, so that most rings move at all when they are tried
MAX_MOVES = 96  # the most moves in one call, since each computes all determinants anew

BeadMatrix = Annotated[Array, "axis bead bead"]  # There may be one matrix for all axes.
# The paths, log(|weight| q), and the numbers of accepted turns and jumps.
_State = tuple[Rings, PerChain, PerChain, PerChain]


def move_rings(
    action: Action, angle: float, jumps: np.ndarray, key: np.ndarray, paths: Paths, device: int
) -> tuple[HostRings, float, float]:
    """Moves whole rings of the paths, with this mean angle and these jumps between wells.

    Returns the new positions, the share of the turns that were accepted, and the mean number of
    jumps in a chain.
    """
    precision, beads = action.precision(action.softest_curvature), action.shape.beads
    spare = action.shape.capacity - beads
    values, vectors = np.linalg.eigh(precision)
    padding = (0, 0), (0, spare), (0, spare)
    free = (np.pad(matrix, padding) for matrix in (precision, vectors / np.sqrt(values)[:, None]))
    arguments = action.padded(), *free, np.float64(angle), jumps, key, paths
    moved, acceptance, jumped = run_compiled(_move_rings, device, *arguments)
    return moved[:beads], float(acceptance.mean()), float(jumped.mean())


def _move_rings(
    action: Action,
    precision: BeadMatrix,
    root: BeadMatrix,
    angle: Array,
    jumps: Array,
    key: Array,
    paths: Paths,
) -> tuple[Rings, PerChain, PerChain]:
    """The compiled part of `move_rings`.

    The Gaussian action of a free ring has the matrix `precision`, and a fresh free ring is `root`
    times white noise.
    """
    labels, start, moves = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"), 3)
    x, order = paths.x, paths.ring_order(action, labels)
    first = jax.random.randint(start, (), 0, x.shape[2])
    kinds = 2 if jumps.size else 1

    def free_action(ring: Annotated[Array, "bead axis chain"]) -> PerChain:
        return (ring * _applied(precision, ring)).sum(axis=(0, 1)) / 2

    def move(number: Array, state: _State) -> _State:
        (x, old, turned, jumped), i = state, (first + number // kinds) % state[0].shape[2]
        noise, draws = jax.random.split(jax.random.fold_in(moves, number))
        (jitter, chance), ring = jax.random.uniform(draws, (2, len(old))), pick(x, i, 2)
        fresh, turn = _applied(root, jax.random.normal(noise, ring.shape)), angle * 2 * jitter
        trial = stored(jnp.where(number > 0, jnp.cos(turn) * ring + jnp.sin(turn) * fresh, ring))
        freed, is_jump = free_action(trial) - free_action(ring), number % kinds == 1
        if kinds > 1:
            shifted = ring + jumps[(jitter * len(jumps)).astype(int)].T
            trial, freed = jnp.where(is_jump, shifted, trial), jnp.where(is_jump, 0, freed)
        new = replace(paths, x=x.at[:, :, i].set(trial)).log_weight(action)
        odds = new - old + freed
        # Pass 0 moves nothing and only finds the weight, which is thus compiled once.
        accept = (jnp.log(chance) < odds) | (number == 0)
        x = x.at[:, :, i].set(jnp.where(accept, trial, ring))
        return (
            x,
            jnp.where(accept, new, old),
            turned + (accept & ~is_jump),
            jumped + (accept & is_jump),
        )

    count = jnp.minimum(jnp.maximum(TRIES * x.shape[2], 2 * action.beads), MAX_MOVES)
    zero, rings = jnp.zeros(x.shape[-1]), jnp.take_along_axis(x, order[:, None], 2)
    rings, _, turned, jumped = lax.fori_loop(0, 1 + count, move, (rings, zero, zero - 1, zero))
    x = jnp.take_along_axis(rings, jnp.argsort(order, axis=1)[:, None], 2)
    return x, turned / (count // kinds), jumped


def _applied(matrix: BeadMatrix, ring: Annotated[Array, "bead axis chain"]) -> Array:
    """The product of a matrix over the beads with each coordinate of a ring."""
    if len(matrix) == 1:
        return jnp.tensordot(matrix[0], ring, 1)
    return jnp.einsum("dab,bdc->adc", matrix, ring)
