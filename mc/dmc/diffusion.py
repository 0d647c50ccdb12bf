"""The moves of diffusion Monte Carlo, in which all particles drift and diffuse at once.

    x' = x + step drift(x) + sqrt(step) noise

`_diffuse` accepts or refuses each move. The weights that project out the ground state are applied
afterwards, from the local energies that it returns. Where the trial state allows it, `diffuse` has
the electrons moved one at a time by `sweeps` instead.
"""

from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fermibeads.mc.backend import run_compiled
from fermibeads.mc.backend.arrays import Bead, dot, pick, scan, stored, total
from fermibeads.mc.dmc.shells import Shells
from fermibeads.mc.dmc.sweeps import sweep
from fermibeads.mc.dmc.wave import STEPS, Local, Walked, Wave, drifted

CACHED = 2**16  # So many array elements are worked on at once, so that they stay in the cache.
# The fewest and the most walkers that are advanced together. Fewer leave the processor's vectors
# partly empty, and more collide in the cache.
AT_ONCE = 32, 128


def diffuse(
    wave: Wave,
    x: Annotated[np.ndarray, "axis particle walker"],
    step: float,
    steps: int,
    fixed_nodes: bool,
    rng: np.random.Generator,
    device: int,
) -> Walked:
    """Makes `steps` Metropolis moves with the time step `step`, which sample |psi|^2 exactly.

    With `fixed_nodes` no walker crosses a node. A complex psi has no nodes to fix: its phase acts
    through the local energy.
    """
    walkers = x.shape[-1]
    size = min(np.clip(1 << (CACHED // wave.entries).bit_length(), *AT_ONCE), walkers)
    starts = np.array(np.split(x, walkers // size, axis=-1))
    noise = np.zeros((STEPS + 1, *starts.shape))
    rng.standard_normal(out=noise[1 : steps + 1])
    tests = x.shape[1:2] if moves_singly(wave) else ()
    parts = starts, noise.swapaxes(0, 1), rng.random((len(starts), STEPS + 1, *tests, size))
    numbers = np.float64(step), np.int64(steps + 1), np.bool_(fixed_nodes)
    found = run_compiled(_in_turn, device, wave, parts, *numbers)
    end, energies, *tallies = jax.tree.map(lambda each: np.concatenate(each, axis=-1), found)
    return Walked(end, energies[: steps + 1], *(log[1 : steps + 1] for log in tallies))


def moves_singly(wave: Wave) -> bool:
    """Whether the electrons move one at a time, as they can in shells without backflow."""
    return isinstance(wave.factors[-1], Shells)


def jumped(
    wave: Wave, x: np.ndarray, jumps: np.ndarray, rng: np.random.Generator, device: int
) -> np.ndarray:
    """The walkers after one electron of each has tried a Metropolis jump to another well."""
    if not jumps.size:
        return x
    (_, n, walkers), moved = x.shape, x.copy()
    moved[:, rng.integers(n, size=walkers), np.arange(walkers)] += rng.choice(jumps, walkers).T
    old, new = (diffuse(wave, start, 1, 0, False, rng, device).end.log for start in (x, moved))
    return np.where(np.log(rng.random(walkers)) < 2 * (new - old), moved, x)


def _in_turn(wave: Wave, parts: tuple[Array, ...], *numbers: Array) -> Walked:
    """Advances the walkers part by part, where each part fits into the processor's cache."""
    advance = sweep if moves_singly(wave) else _diffuse
    walked: Walked = jax.lax.map(lambda part: advance(wave, *part, *numbers), parts)
    return walked


def _diffuse(
    wave: Wave, x: Bead, noise: Array, chances: Array, step: Array, count: Array, fixed: Array
) -> Walked:
    """Advances one part of the walkers by `count` - 1 moves, with the given random numbers."""

    def move(here: Local, i: Array) -> tuple[Local, tuple[Array, ...]]:
        kick = pick(noise, i)
        there = evaluate(stored(drifted(here.x, here.drift, step) + jnp.sqrt(step) * kick))
        back = here.x - drifted(there.x, there.drift, step)
        odds = 2 * (there.log - here.log) + total(dot(kick, kick) - dot(back, back) / step) / 2
        finite = jnp.isfinite(odds + there.energy.real)
        # Metropolis's test. A move across a node is refused if the nodes are fixed.
        allowed = finite & (~fixed | jnp.iscomplexobj(here.sign) | (there.sign == here.sign))
        accept = stored((i == 0) | allowed & (pick(chances, i) < jnp.exp(odds)))
        here = jax.tree.map(lambda new, old: jnp.where(accept, new, old), there, here)
        return here, (here.energy.real, 1.0 * accept, 1.0 * ~finite)

    # Move 0 goes nowhere and only evaluates psi at x, so that psi is compiled once.
    evaluate = jax.jit(lambda x: wave(x))
    blank = jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), evaluate.eval_shape(x))
    end, logs = scan(move, blank._replace(x=x), count, STEPS + 1)
    return Walked(end, *logs)
