"""The start and the warm-up of chains of paths.

The chains begin as a cloud of about the right size. The warm-up tunes the step sizes, chooses the
form of the determinants, and goes on until the chains have forgotten their start.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from math import ceil, exp, log

import numpy as np

from fermibeads.mc.analysis import Histograms, Trace, signed_ratio
from fermibeads.mc.backend import seconds_compiling
from fermibeads.mc.backend.arrays import HostRings, PerBead
from fermibeads.mc.chains import RINGS, START, WARMUP
from fermibeads.mc.pimc.action import Action
from fermibeads.mc.pimc.crank_nicolson import move_rings
from fermibeads.mc.pimc.group import DeterminantMethod, Group
from fermibeads.mc.pimc.moves import MAX_BLOCK, NO_PERMUTATION, SweepBlock
from fermibeads.mc.pimc.observables import ROWS
from fermibeads.mc.pimc.plan import Plan, mixing_sweeps
from fermibeads.model.landscape import Landscape
from fermibeads.model.oscillator import basis_size, fermi_shell

ACCEPTANCE = 0.35  # The step sizes adapt to this, near the optimum of a walk in few dimensions.
ACCURACY = 1e-5  # If log |weight| has a larger rounding error, a better form is sought.
MAX_COEFFICIENTS = 300_000  # A stable determinant with more would take too much time and memory.
SHORT_LINK = 0.2  # Below this width a bead needs over 25 sweeps to cross the trap, so rings move.
RING_BLOCK = 8  # Whole rings move after so many sweeps of single beads.
RING_ACCEPTANCE = 0.4  # The angle of their moves adapts to this acceptance.
MAX_ANGLE = 1.0  # This bounds the mean angle, as a right angle forgets a free ring at once.
FIRST_SWEEPS = 16  # These come in pairs, so that the step sizes adapt quickly.
FIRST_ROUND = 64  # The first round has so many sweeps, and each later one twice as many.
LEAST_WARMUP = FIRST_SWEEPS + 7 * FIRST_ROUND  # Three rounds are allowed, whatever the clock says.
SPAN, MAX_DRIFT = 16, 3  # A settled round spans so many autocorrelation times, and drifts less.
WATCHED = "sign", "potential", "size", "inertia"


def warm_up(plan: Plan, number: int, chains: int) -> Group:
    """A warm group. Rounds double in length, until one is long beside its memory with no drift."""
    begin(plan, group := started(plan, number, chains))
    shape, widths = plan.action.shape, plan.action.links.widths
    # A Brownian bridge over the whole path moves its centre with a twelfth of its width.
    reach = max(widths.mean(), widths.sum() / 12 if shape.is_permuted else 0)
    is_slow = reach < SHORT_LINK or plan.jumps.size
    if is_slow and not group.method.degree:
        group.ring_angle = MAX_ANGLE / 2
        group.method = DeterminantMethod(0, min(group.block, RING_BLOCK))
    length, start = FIRST_ROUND, time.perf_counter() - seconds_compiling()

    def may_go_on() -> bool:
        is_late = time.perf_counter() - seconds_compiling() - start > plan.warmup_seconds
        return group.warmup_sweeps < (LEAST_WARMUP if is_late else plan.warmup)

    while not group.settled and may_go_on():
        trace, errors = Trace.empty(len(WATCHED), chains), []
        while not trace.sweeps or (trace.sweeps < length and may_go_on()):
            block = adapt(plan, group, min(length // 4, plan.warmup - group.warmup_sweeps))
            trace.add(np.nan_to_num(block.of(*WATCHED)))
            errors.append(block.error.mean())
        if not _choose_method(plan, group, float(np.mean(errors))):
            is_long = trace.sweeps >= FIRST_ROUND and group.warmup_sweeps >= mixing_sweeps(shape)
            group.settled, length = is_long and _is_settled(trace), 2 * length
    return group


def carry_on(plan: Plan, old: Group) -> Group:
    """A group of new, warm chains that add to the measurements of a group that has lost its paths.

    The old control variates keep their own rows. Each has mean zero, so it may count as zero in
    the sweeps in which it was not measured.
    """
    new = warm_up(plan, old.number, old.accepted.shape[1])
    ours = [None] * (len(new.trace.products) - len(ROWS))
    rows = *range(len(ROWS)), *ours, *range(len(ROWS), len(old.trace.products))
    return replace(
        new,
        settled=old.settled and new.settled,
        trace=old.trace.rearranged(rows),
        histograms=old.histograms,
        accepted=new.accepted + old.accepted.min(axis=0),
        non_finite=old.non_finite,
        errors=old.weight_error * (old.trace.sweeps // new.method.block),
    )


def started(plan: Plan, number: int, chains: int | None = None) -> Group:
    """A group that has made no sweep. Large determinants are factorised anew more often."""
    action, chains, landscape = plan.action, chains or plan.group_size, plan.system.landscape
    rng = np.random.default_rng(plan.stream(number, START))
    identity = np.repeat(np.arange(action.shape.n)[:, None], chains, axis=1)
    return Group(
        number,
        DeterminantMethod(0, MAX_BLOCK >> min(action.shape.n // 64, 3)),
        starting_step_sizes(action),
        Trace.empty(0, chains),
        Histograms.empty(_typical_radius(action, landscape), chains),
        np.zeros((action.shape.beads, chains)),
        starting_paths(action, chains, rng, landscape),
        identity if action.shape.is_permuted else NO_PERMUTATION,
    )


def begin(plan: Plan, group: Group) -> None:
    """Makes the first sweeps of a group, and chooses the form of its determinants."""
    while group.warmup_sweeps < FIRST_SWEEPS:
        block = adapt(plan, group, 2)
    group.trace = Trace.empty(*block.values.shape[1:])
    _choose_method(plan, group, float(block.error.mean()))


def adapt(plan: Plan, group: Group, sweeps: int, action: Action | None = None) -> SweepBlock:
    """Runs one block of at most so many sweeps, and adapts the step sizes to its acceptance."""
    action, number, sweeps = action or plan.action, group.number, min(sweeps, group.block)
    key = plan.stream(number, WARMUP, group.warmup_sweeps).generate_state(2)
    block = group.after(group.method.of(action), key, sweeps)
    group.x, group.permutation = block.x, block.permutation
    group.warmup_sweeps += sweeps
    group.step_sizes *= np.exp(2 * (block.acceptance.mean(axis=(0, 2)) - ACCEPTANCE))
    if angle := group.ring_angle:
        key = plan.stream(number, WARMUP, group.warmup_sweeps, RINGS).generate_state(2)
        moves = angle, plan.jumps, key
        group.x, accepted, _ = move_rings(action, *moves, group.paths(action), number)
        group.ring_angle = min(angle * exp(accepted - RING_ACCEPTANCE), MAX_ANGLE)
    return block


def _is_settled(trace: Trace) -> bool:
    """Whether a round is in equilibrium. It ignores the sign, since the chains sample |weight|."""
    watched = [signed_ratio(trace, row) for row in range(1, len(WATCHED))]
    slowest = max(series.estimate().autocorrelation_time for series in watched)
    return trace.sweeps >= SPAN * slowest and all(series.drift < MAX_DRIFT for series in watched)


def _choose_method(plan: Plan, group: Group, error: float) -> bool:
    """Gives the group the cheapest accurate form, or else the best. Returns whether that is new."""
    errors, before = {group.method: error}, group.method
    for method in _better_methods(plan.action, before, group.x):
        if min(errors.values()) <= ACCURACY:
            break
        group.method = method
        errors[method] = float(adapt(plan, group, method.block).error.mean())
    group.method = min(errors, key=errors.__getitem__)
    return group.method != before


def _better_methods(
    action: Action, current: DeterminantMethod, x: HostRings
) -> Iterator[DeterminantMethod]:
    """The forms of the determinants to try after the `current` one, the cheapest first."""
    shape = action.shape
    if not current.degree and current.block > 1:
        yield DeterminantMethod(0, 1)
    if shape.is_complex:
        return
    # Each further degree of the Hermite expansion lowers its error by a factor exp(-w).
    k = max(shape.species)
    shell = fermi_shell(k, shape.dim)
    scales = np.sqrt(x.var(axis=2).mean(axis=(1, 2)) / (shell / (shape.dim + 1) + 0.5))
    w = np.arcsinh(action.links.widths / (scales * np.roll(scales, -1) + 1e-300)).min()
    extra = max(ceil(log(100 / ACCURACY) / w), current.degree - shell + 2, 2)
    for factor in (1, 1.3, 1.7):
        degree = shell + 2 * ceil(extra * factor / 2)
        if k * basis_size(degree, shape.dim) <= MAX_COEFFICIENTS:
            yield DeterminantMethod(degree, 4)


def starting_paths(
    action: Action, chains: int, rng: np.random.Generator, landscape: Landscape | None = None
) -> HostRings:
    """Thermal paths of distinguishable particles, set apart as exclusion and repulsion would."""
    shape = action.shape
    covariance, radii = _gaussian_model(action)
    values, vectors = np.linalg.eigh(covariance)
    noise = rng.standard_normal(
        (shape.beads, len(values), shape.dim // len(values) * shape.n * chains)
    )
    thermal = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ noise.swapaxes(0, 1)
    # The first D coordinates of a point on a sphere in D + 2 dimensions fill a ball evenly.
    sphere = rng.standard_normal((shape.dim + 2, shape.n, chains))
    ball = sphere[: shape.dim] * np.sqrt((shape.dim + 2) / (sphere**2).sum(axis=0))
    if landscape:
        heat = landscape.omega / 4 + (landscape.omega * radii.mean()) ** 2
        ball, radii = landscape.drawn(heat, (shape.n, chains), rng), np.ones_like(radii)
    paths: np.ndarray = thermal + radii[:, :, None] * ball.reshape(len(values), 1, -1)
    return paths.swapaxes(0, 1).reshape(shape.beads, *ball.shape)


def starting_step_sizes(action: Action) -> PerBead:
    """Step sizes from the width of each bead's distribution while its neighbours are held."""
    return np.asarray(2 / np.sqrt(action.held.mean(axis=1) * action.shape.dim))


def _typical_radius(action: Action, landscape: Landscape | None) -> float:
    """An estimate of the root mean square radius on the beads where H is measured."""
    covariance, radii = _gaussian_model(action)
    variance = (covariance[:, 0, 0] + radii[:, 0] ** 2).mean()
    if landscape:
        variance += max(landscape.variances.mean() - 1 / (2 * landscape.omega), 0)
    return float(np.sqrt(action.shape.dim * variance))


def _gaussian_model(action: Action) -> tuple[np.ndarray, np.ndarray]:
    """For each axis, the covariance of a coordinate along a path, and the cloud's width by bead."""
    shape, curvature = action.shape, action.softest_curvature
    form = action.precision(curvature)
    sizes = np.diagonal(form, 0, 1, 2) ** -0.5
    scale = sizes[:, :, None] * sizes[:, None]
    covariance = np.linalg.inv(form * scale) * scale
    # Exclusion adds the mean quanta to the ground state's width, not to the thermal one.
    w = np.sqrt(action.links.width.sum(axis=0) * curvature.sum(axis=0))
    ground = np.diagonal(covariance, 0, 1, 2) * np.tanh(w / 2)[:, None]
    quanta = (
        0 if shape.is_permuted else fermi_shell(max(shape.species), shape.dim) / (shape.dim + 1)
    )
    return covariance, np.sqrt(2 * quanta * ground + _repelled(action) ** 2)


def _repelled(action: Action) -> float:
    """The spread per coordinate at which the trap balances the pair force on an even cloud."""
    shape = action.shape
    if action.force.law.is_quadratic or shape.n == 1:
        return 0.0
    spreads = np.geomspace(0.1, 1000, 200)
    pairs = (np.arange(1, shape.n) / shape.n) ** (1 / shape.dim) * 2 * np.sqrt(shape.dim)
    phi, _ = action.force.tabulated(np.outer(spreads, pairs))
    stiffness = np.broadcast_to(action.force.trap.stiffness, shape.dim).sum()
    return float(spreads[np.nanargmin(stiffness * spreads**2 + phi.sum(axis=1))])
