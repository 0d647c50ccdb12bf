"""A group of chains of paths, and its sampling in blocks of sweeps."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np

from fermibeads.mc.analysis import Histograms, Trace
from fermibeads.mc.backend.arrays import HostRings, PerBead
from fermibeads.mc.chains import RINGS, SAMPLING
from fermibeads.mc.pimc.action import Action
from fermibeads.mc.pimc.crank_nicolson import move_rings
from fermibeads.mc.pimc.moves import NO_PERMUTATION, SweepBlock, paths_of, run_block
from fermibeads.mc.pimc.paths import Paths
from fermibeads.mc.pimc.plan import Plan

# Neighbouring sweeps and beads tell nearly the same, so the histograms count only some of them.
HISTOGRAM_EVERY = 8  # The histograms are updated once in this many sweeps.
HISTOGRAM_BEADS = 4  # An update counts at most this many beads of a path.


@dataclass(frozen=True)
class DeterminantMethod:
    """How the determinants are computed."""

    degree: int  # the degree of the Hermite expansion of the stable form, or 0 for the plain form
    block: int  # the sweeps between fresh factorisations, which are a power of two

    def of(self, action: Action) -> Action:
        """The action with its determinants in this form."""
        return replace(action, shape=replace(action.shape, degree=self.degree))


@dataclass
class Group:
    """The whole state of a group of chains.

    Attributes:
        number: The place of the group in its run, which selects its random numbers.
        method: How the determinants are computed.
        step_sizes: The width of the proposals on each bead.
        trace: The measurements.
        histograms: The counts for the densities and the pair distributions.
        accepted: The acceptance, summed over the sweeps.
        x: The paths after the last whole block. They are empty if a new warm-up is needed.
        permutation: The permutation of those paths, unless they have determinants.
        warmup_sweeps: The length of the warm-up.
        settled: Whether the warm-up met its test.
        non_finite: The number of proposals and measurements that were NaN or infinite.
        errors: The rounding error of log |weight|, averaged over chains and summed over blocks.
        ring_angle: The angle of the Crank-Nicolson moves after each block, or 0 for no such moves.
        jumps: The number of jumps between wells that the mean chain has made.
    """

    number: int
    method: DeterminantMethod
    step_sizes: PerBead
    trace: Trace
    histograms: Histograms
    accepted: Annotated[np.ndarray, "bead chain"]
    x: HostRings = field(default_factory=lambda: np.empty(0))
    permutation: np.ndarray = field(default_factory=NO_PERMUTATION.copy)
    warmup_sweeps: int = 0
    settled: bool = False
    non_finite: int = 0
    errors: float = 0.0
    ring_angle: float = 0.0
    jumps: float = 0.0

    @property
    def block(self) -> int:
        """The number of sweeps in one call of compiled code."""
        return self.method.block

    @property
    def weight_error(self) -> float:
        """The mean rounding error of log |weight|."""
        return self.errors / max(self.trace.sweeps // self.method.block, 1)

    def paths(self, action: Action) -> Paths:
        """The paths of the group, as compiled code takes them."""
        return paths_of(action, self.x, self.permutation)

    def after(self, action: Action, key: np.ndarray, sweeps: int) -> SweepBlock:
        """The block of so many sweeps that follows the paths of the group."""
        return run_block(
            action, self.step_sizes, key, self.x, sweeps, self.number, self.permutation
        )


def advance(plan: Plan, group: Group, sweeps: int) -> Group:
    """A copy of the group after `sweeps` sweeps in all.

    Only whole blocks are run. If the last is not all wanted, the paths stay at its start, and a
    later call runs it again.
    """
    group, action, length = deepcopy(group), group.method.of(plan.action), group.method.block
    while group.trace.sweeps < sweeps:
        index, done = divmod(group.trace.sweeps, length)
        key = plan.stream(group.number, SAMPLING, index).generate_state(2)
        block = group.after(action, key, length)
        _record(group, block, slice(done, sweeps - index * length))
        if group.trace.sweeps % length == 0:
            group.x, group.permutation = block.x, block.permutation
            group.errors += float(block.error.mean())
            if group.trace.sweeps % HISTOGRAM_EVERY == 0:
                joins = block.counted[:: action.shape.beads_per_step]
                joins = joins[:: -(-len(joins) // HISTOGRAM_BEADS)]
                if action.shape.species != plan.system.species:  # The spins lie in any order.
                    joins = joins[:, :, np.random.default_rng(key).permutation(plan.system.n)]
                group.histograms.add(plan.system, joins, block.signs[-1].real, plan.fix_at)
            if group.ring_angle:
                key = plan.stream(group.number, RINGS, index).generate_state(2)
                moves = group.ring_angle, plan.jumps, key
                group.x, _, jumps = move_rings(action, *moves, group.paths(action), group.number)
                group.jumps += jumps
    return group


def _record(group: Group, block: SweepBlock, wanted: slice) -> None:
    """Adds the `wanted` sweeps of a block to the group. A broken measurement gets no weight."""
    values = block.signed[wanted]
    broken = ~np.isfinite(values).all(axis=1, keepdims=True)
    group.non_finite += int(broken.sum() + block.non_finite[wanted].sum())
    group.trace.add(np.where(broken, 0, values) if broken.any() else values)
    for acceptance in block.acceptance[wanted]:
        group.accepted += acceptance
