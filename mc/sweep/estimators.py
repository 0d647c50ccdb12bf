"""What is measured on a path: the two energies and their parts."""

from functools import partial
from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array

from fermibeads.mc.backend.arrays import Bead, PerChain, dot, pick, scan, stored, total
from fermibeads.mc.sweep.controls import pair_controls
from fermibeads.mc.weight import Action, Paths, link_derivatives

# The rows of a measurement. Control variates follow them.
ROWS = ("sign", "hamiltonian", "thermodynamic", "kinetic", "potential", "size")
FORCE_CONTROL = len(ROWS)


class _Measured(NamedTuple):
    """One bead's contributions. Those marked * hold only where two steps join."""

    kinetic: PerChain  # *
    potential: PerChain
    thermodynamic: PerChain
    size: PerChain
    virial: PerChain  # the control variate of the field x
    force: PerChain  # * the control variate of the field grad U
    drift: Bead  # grad log(weight)


def measure(action: Action, paths: Paths) -> Annotated[Array, "row chain"]:
    """The values of ROWS and of the control variates, not yet times the sign."""
    per_step, capacity = action.shape.beads_per_step, action.shape.beads
    steps = action.beads // per_step

    def on_bead(_: None, m: Array) -> tuple[None, _Measured]:
        return None, action.on_bead(m, partial(_measure_bead, paths, m))

    def on_join(_: None, step: Array) -> tuple[None, Array]:
        return None, pair_controls(action, paths.x, step * per_step, pick(joins.drift, step))

    _, beads = scan(on_bead, None, action.beads, capacity)
    joins = _Measured(*(part[::per_step] for part in beads))
    kinetic, potential = joins.kinetic.sum(axis=0) / steps, joins.potential.sum(axis=0) / steps
    rows = [
        jnp.ones_like(kinetic),
        kinetic + potential,
        beads.thermodynamic.sum(axis=0),
        kinetic,
        potential,
        beads.size.sum(axis=0) / action.beads,
        joins.force.sum(axis=0),
    ]
    virials = beads.virial.reshape(-1, per_step, len(kinetic)).sum(axis=0)
    _, pairs = scan(on_join, None, steps, capacity // per_step)
    return jnp.concatenate([jnp.stack(rows), virials, pairs.sum(axis=0)])


def _measure_bead(paths: Paths, m: Array, action: Action) -> _Measured:
    x, links = pick(paths.x, m), link_derivatives(action, paths, m)
    trap, pairs = potential = action.potential(x)
    u, ahead, behind = action.of_bead(m, x, potential), links[0], links[-1]
    pull, push = stored(u.gradient), ahead.gradient + behind.gradient
    drift = stored(push - pull)
    # T acts on exp(-U/2) G, and is averaged over the links on the two sides.
    laplacian = (ahead.laplacian + behind.laplacian - u.laplacian) / 2
    return _Measured(
        kinetic=-(laplacian + _inner(pull, pull / 4 - push / 2)) / 2,
        potential=trap.value + pairs.value,
        thermodynamic=u.rate - ahead.rate,  # -d log(weight) / d tau
        size=trap.value,
        virial=x.shape[0] * x.shape[1] + _inner(x, drift),
        force=u.laplacian + _inner(pull, drift),
        drift=drift,
    )


def _inner(a: Bead, b: Bead) -> PerChain:
    return total(dot(a, b))
