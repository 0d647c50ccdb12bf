"""The moves of diffusion Monte Carlo without backflow: one electron after another.

Each electron drifts, diffuses and has a Metropolis test of its own (Umrigar, Nightingale and Runge,
J. Chem. Phys. 99, 2865 (1993)). So the time step need not shrink as the dot grows.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from fermibeads.mc.backend.arrays import Bead, Numbers, PerChain, dot, pick, scan, stored, total
from fermibeads.mc.dmc.correlations import Correlations, Fields
from fermibeads.mc.dmc.shells import ByFilling, Inverses, Shells, ratio_and_drift
from fermibeads.mc.dmc.wave import STEPS, Local, Walked, Wave, drifted
from fermibeads.mc.pimc.moves import MAX_GAIN


class _Electrons(NamedTuple):
    """What changes while the electrons move, apart from the determinants."""

    x: Bead
    fields: Fields
    accepted: PerChain  # the sum of the squared noise of the accepted moves
    non_finite: PerChain


_State = tuple[_Electrons, Inverses]  # with the determinants of the spin that is moving


def sweep(
    wave: Wave, x: Bead, noise: Array, chances: Array, step: Array, count: Array, fixed: Array
) -> Walked:
    """Advances some walkers by `count` - 1 sweeps, with the given random numbers.

    The matrices are first inverted afresh, so rounding errors build up only within these sweeps.
    """
    jastrow, shells = wave.factors
    assert isinstance(jastrow, Correlations)
    assert isinstance(shells, Shells)

    def advance(state: Numbers, t: Array) -> tuple[Numbers, tuple[Array, ...]]:
        (local, fields, inverses), kicks, zero = state, pick(noise, t), jnp.zeros(x.shape[-1])

        def move(spin: int, partner: ByFilling, j: Array, state: _State) -> _State:
            i = spin * jastrow.up + j
            random = pick(kicks, i, 1), stored(chances[t, i])
            return _move(jastrow, *state, partner, spin, j, *random, step, fixed)

        now = _Electrons(local.x, fields, zero, zero)
        for spin, own in enumerate(inverses):
            # Sweep 0 moves no electron and only evaluates psi at x, so that psi is compiled once.
            moves = own.coefficients.shape[1] * (t > 0)
            each = partial(move, spin, shells.partner(spin, inverses))
            now, inverses[spin] = lax.fori_loop(0, moves, each, (now, own))
        local = evaluate(now.x, now.fields, inverses)
        accepted = now.accepted / total(dot(kicks, kicks))
        return (local, now.fields, inverses), (local.energy, accepted, now.non_finite)

    @jax.jit
    def evaluate(x: Bead, fields: Fields, inverses: list[Inverses]) -> Local:
        return wave.local(x, [jastrow.logarithm(x, fields), shells.logarithm(x, inverses)])

    start = jastrow.fields(x), shells.inverses(x)
    blank = jax.tree.map(lambda part: jnp.zeros(part.shape), evaluate.eval_shape(x, *start))
    (end, *_), logs = scan(advance, (blank._replace(x=x), *start), count, STEPS + 1)
    return Walked(end, *logs)


def _move(
    jastrow: Correlations,
    now: _Electrons,
    own: Inverses,
    partner: ByFilling,
    spin: int,
    j: Array,
    kick: Array,
    chance: PerChain,
    step: Array,
    fixed: Array,
) -> _State:
    """Tries a move of electron number j among those of one spin."""
    i = spin * jastrow.up + j
    here, by_filling = pick(now.x, i, 1), pick(own.coefficients, j, 1)
    column = own.with_slopes(own.combined(by_filling, partner), len(here))
    old, jastrow_at = jastrow.of_electron(now.x, i, spin, now.fields)
    old_states = own.states(here)
    drift = stored(ratio_and_drift(column, old_states)[1] - old.gradient)
    there = stored(drifted(here, drift, step) + jnp.sqrt(step) * kick)
    new, states = jastrow_at(there), own.states(there)
    ratio, drift = ratio_and_drift(column, states)
    back = here - drifted(there, stored(drift - new.gradient), step)
    gain = 2 * (old.value - new.value) + (dot(kick, kick) - dot(back, back) / step) / 2
    odds = stored(ratio**2 * jnp.exp(jnp.minimum(gain, MAX_GAIN)))
    # Metropolis's test. A move across a node is refused if the nodes are fixed.
    accept = stored(jnp.isfinite(odds) & (~fixed | (ratio > 0)) & (chance < odds))
    fields = jastrow.after_move(now.fields, i, spin, old, new, accept)
    # Once the fields have read x for the last time, it can be changed in place.
    fields, settled = lax.optimization_barrier((fields, jnp.where(accept, there, here)))
    now = _Electrons(
        now.x.at[:, i].set(settled),
        fields,
        now.accepted + accept * dot(kick, kick),
        now.non_finite + ~jnp.isfinite(odds),
    )
    return now, own.after_move(j, by_filling, stored(jnp.where(accept, states, old_states)))
