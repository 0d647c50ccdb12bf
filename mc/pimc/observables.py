"""What is measured on a path: the observables, and the control variates that lower their noise.

To add an observable, write a function of (action, beads) like those here, and list it in
OBSERVABLES. It then gets control variates, an error, and columns in rows and files. A printed
table shows it once it is in RESULTS of `model.rows`. An attribute is one `estimated(name)` in `Run`
and in `Result`, and an energy gets other units from QUANTITIES of `model.quantities`.

A control variate has the signed mean zero, and fluctuates with the energy. For any vector field f,
integrating by parts gives < div f + f . drift > = 0, where drift = grad log(weight).
`analysis.statistics` finds the combination of them that cancels most of an estimator's noise.
"""

from functools import partial
from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from fermibeads.mc.backend.arrays import (
    Bead,
    Numbers,
    PerChain,
    Rings,
    dot,
    pick,
    rsqrt,
    scan,
    stored,
    total,
)
from fermibeads.mc.pimc.action import Action, one_link
from fermibeads.mc.pimc.paths import Paths, SpinSlice, each_species
from fermibeads.mc.pimc.permuted_paths import PermutedPaths
from fermibeads.model.arguments import ESTIMATORS

OnBeads = Annotated[Array, "bead chain"]


class Beads(NamedTuple):
    """The quantities on each bead of a path. Those marked * hold only where two steps join."""

    x: Rings
    drift: Rings  # grad log(weight)
    kinetic: OnBeads  # *
    potential: OnBeads
    trap: OnBeads
    moment: OnBeads  # * (x p_y - y p_x) / 2 with the kinetic momentum p, in a field
    rate: OnBeads  # -d log(weight) / d tau
    virial: OnBeads  # the control variate of the field x
    force: OnBeads  # * the control variate of the field grad U
    rotation: Annotated[Array, "bead 3 chain"]  # the three sums of `_rotation`
    parity: Numbers = None  # that of the whole path


def at_joins(action: Action, values: OnBeads) -> PerChain:
    """The mean over the beads where two steps join, which sample the density matrix."""
    joins = values[:: action.shape.beads_per_step]
    steps: Array = action.beads // action.shape.beads_per_step
    return jnp.where(jnp.arange(len(joins))[:, None] < steps, joins, 0).sum(axis=0) / steps


def sign(action: Action, beads: Beads) -> PerChain:
    """The constant 1. Every row is later multiplied by the sign, so this row becomes the sign."""
    return jnp.ones_like(beads.rate[0])


def hamiltonian(action: Action, beads: Beads) -> PerChain:
    """The Hamiltonian estimator of the energy: H applied to the density matrix."""
    return kinetic(action, beads) + potential(action, beads)


def thermodynamic(action: Action, beads: Beads) -> PerChain:
    """The thermodynamic estimator of the energy, -d log(weight) / d tau."""
    return beads.rate.sum(axis=0)


def kinetic(action: Action, beads: Beads) -> PerChain:
    """The kinetic part of the Hamiltonian estimator."""
    return at_joins(action, beads.kinetic)


def potential(action: Action, beads: Beads) -> PerChain:
    """The energy of the trap and of the pair force."""
    return at_joins(action, beads.potential)


def size(action: Action, beads: Beads) -> PerChain:
    """The trap's energy on all beads. It is slow to change, so the warm-up watches it."""
    return jnp.divide(beads.trap.sum(axis=0), action.beads)


def magnetisation(action: Action, beads: Beads) -> PerChain:
    """The orbital magnetisation, -dH / d field."""
    return at_joins(action, beads.moment)


def classical_inertia(action: Action, beads: Beads) -> PerChain:
    """The classical moment of inertia about the z axis, sum (x^2 + y^2)."""
    return at_joins(action, beads.rotation[:, 2])


def inertia(action: Action, beads: Beads) -> PerChain:
    """The moment of inertia about the z axis, I = (d^2 log Z / d Omega^2) / tau at Omega = 0.

    Here Z is that of H - Omega L_z. On free links this is the area estimator of Sindzingre, Klein
    and Ceperley, Phys. Rev. Lett. 63, 1601 (1989).
    """
    area, overlap, _ = beads.rotation.sum(axis=0)
    return jnp.asarray(action.tau * (overlap - area**2))


def fermion_sign(action: Action, beads: Beads) -> PerChain:
    """The parity of the permutation. For bosons its mean is Z(fermions) / Z(bosons)."""
    return jnp.asarray(beads.parity)


OBSERVABLES = (
    sign,
    hamiltonian,
    thermodynamic,
    kinetic,
    potential,
    size,
    magnetisation,
    classical_inertia,
    inertia,
    fermion_sign,
)
ROWS = tuple(f.__name__ for f in OBSERVABLES)  # the first rows of a measurement
_HIDDEN = "size", "classical_inertia", "inertia"  # These only serve other quantities.
REPORTED = (*ESTIMATORS, *(name for name in ROWS if name not in (*ESTIMATORS, *_HIDDEN)))
FORCE_CONTROL = len(ROWS)  # the row of the first control variate, that of the field grad U


def measure(action: Action, paths: Paths) -> Annotated[Array, "row chain"]:
    """The rows of one measurement: the observables, then the control variates, without the sign."""
    per_step, capacity = action.shape.beads_per_step, action.shape.beads

    def on_bead(_: None, m: Array) -> tuple[None, Beads]:
        return None, action.on_bead(m, partial(_on_bead, paths, m))

    def on_join(_: None, step: Array) -> tuple[None, Array]:
        drift = pick(beads.drift[::per_step], step)
        return None, pair_controls(action, paths.x, step * per_step, drift)

    _, beads = scan(on_bead, None, action.beads, capacity)
    beads = beads._replace(parity=paths.parity())
    rows = [*(f(action, beads) for f in OBSERVABLES), beads.force[::per_step].sum(axis=0)]
    virials = beads.virial.reshape(-1, per_step, len(paths.sign)).sum(axis=0)
    _, pairs = scan(on_join, None, action.beads // per_step, capacity // per_step)
    axial = axial_controls(action, beads.x, beads.drift)
    return jnp.concatenate([jnp.stack(rows), virials, pairs.sum(axis=0), axial])


def _on_bead(paths: Paths, m: Array, action: Action) -> Beads:
    """The quantities of `Beads` on bead m."""
    x, links = pick(paths.x, m), paths.slopes(action, m)
    trap, pairs = v = action.force.potential(x)
    u, ahead, behind = action.of_bead(m, x, v), links[0], links[-1]
    pull, push = stored(u.gradient), ahead.gradient + behind.gradient
    drift = stored(push - pull)
    # T acts on exp(-U/2) G, and is averaged over the links on the two sides.
    laplacian = (ahead.laplacian + behind.laplacian - u.laplacian) / 2
    p = -0.5j * (ahead.gradient - behind.gradient)
    return Beads(
        x=x,
        drift=drift,
        kinetic=-(laplacian + _inner(pull, pull / 4 - push / 2)) / 2,
        potential=trap.value + pairs.value,
        trap=trap.value,
        moment=total(x[0] * p[1] - x[1] * p[0]) / 2 if action.shape.is_complex else 0 * trap.value,
        rate=u.rate - ahead.rate,
        virial=x.shape[0] * x.shape[1] + _inner(x, drift),
        force=u.laplacian + _inner(pull, drift),
        rotation=_rotation(action, paths, m, action.displaced(m, x, v, pull)),
    )


def _rotation(action: Action, paths: Paths, m: Array, counted: Bead) -> Annotated[Array, "3 chain"]:
    """What bead m and the link ahead add to the moments of inertia, or zeros for determinants.

    Each link takes its share of exp(tau Omega L_z). The first two sums are `Links.rotation` times
    that share and its square, and the third is sum (x^2 + y^2) at the positions `counted`.
    """
    if not isinstance(paths, PermutedPaths) or action.shape.dim == 1:
        return jnp.zeros((3, len(paths.sign)))
    x, y, z = map(action.force.trap.placed, (pick(paths.x, m), paths.ahead(action, m), counted))
    share, (area, overlap) = pick(action.shares, m), action.links.rotation(one_link(m), x, y)
    return jnp.stack([share * area, share**2 * overlap, _inner(z[:2], z[:2])])


def _inner(a: Bead, b: Bead) -> PerChain:
    """The scalar product over all axes and particles."""
    return total(dot(a, b))


POWERS = (1, 2, 3, 4)  # the powers p of `pair_controls`, whose fields range from far to near


def axial_controls(action: Action, ring: Rings, drift: Rings) -> Annotated[Array, "row chain"]:
    """The control variates of the fields that shift all beads along an axis, or stretch them.

    They are measured only in a confinement. The virial completes the stretches, so the last stretch
    is left out.
    """
    shifts = drift.sum(axis=(0, 2))
    stretches = action.beads * action.shape.n + (ring * drift).sum(axis=(0, 2))
    return jnp.concatenate([shifts, stretches[:-1]]) if action.force.trap.rest else shifts[:0]


def pair_controls(
    action: Action, ring: Rings, m: Array, drift: Bead
) -> Annotated[Array, "row chain"]:
    """The control variates of the fields f_j = sum_i u^p (x_j - y_i) on bead m.

    Here u = (1 + |x_j - y_i|^2)^(-1/2). There is one for each power p, for like and unlike spins,
    and for sources y on the bead itself or on its two neighbours. They are taken on the beads where
    H is measured.
    """
    shape, x = action.shape, pick(ring, m)
    offsets = jnp.array([0, 1, -1][: min(shape.beads, 3)])

    def from_bead(offset: Array) -> Array:
        sources = pick(ring, (m + offset) % action.beads)

        def add(i: Array, sums: list[Array]) -> list[Array]:
            separation = x - pick(sources, i, 1)[:, None]
            counted = (jnp.arange(shape.n) != i) | (offset != 0)
            u = jnp.where(counted[:, None], rsqrt(1 + dot(separation, separation)), 0)
            linear = stored(shape.dim + dot(separation, drift))
            return [
                s + u**p * (linear - p * (1 - u * u)) for s, p in zip(sums, POWERS, strict=True)
            ]

        def from_species(species: SpinSlice, by_spin: Array) -> Array:
            zero = [jnp.zeros_like(drift[0])] * len(POWERS)
            sums = lax.fori_loop(species.first, species.first + species.size, add, zero)
            like = (jnp.arange(shape.n) >= shape.species[0]) == species.number
            targets = jnp.stack([like, ~like][: len(shape.species)]).astype(x.dtype)
            return by_spin + jnp.concatenate([targets @ part for part in sums])

        rows = len(POWERS) * len(shape.species)
        return each_species(shape, from_species, jnp.zeros((rows, x.shape[-1]), drift.dtype))

    fields: Array = lax.map(from_bead, offsets)
    return jnp.concatenate([fields[0], fields[1:].sum(axis=0)])
