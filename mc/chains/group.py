"""A group of chains: the unit of work for one core, device or worker.

A group's numbers depend on the plan, its own number and its count of sweeps alone, and not on
where it runs or on how its work is cut up.
"""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fermibeads.mc.analysis.distributions import Histograms
from fermibeads.mc.analysis.trace import Trace
from fermibeads.mc.backend.workers import Tick as Tick
from fermibeads.mc.chains.plan import Plan
from fermibeads.mc.sweep.block import Block, run_block
from fermibeads.mc.weight.action import Action

START, WARMUP, SAMPLING = range(3)  # the phases, each with its own random streams
SNAPSHOT_EVERY = 8  # sweeps, at the least, between additions to the histograms


class Form(NamedTuple):
    """How the determinants are computed."""

    degree: int  # of the stable form; 0 for the plain one
    block: int  # sweeps between fresh factorisations, a power of two

    def of(self, action: Action) -> Action:
        return replace(action, shape=replace(action.shape, degree=self.degree))


@dataclass
class Group:
    """The whole state of a group after its warm-up."""

    number: int
    form: Form
    strides: np.ndarray  # (M,)
    x: np.ndarray | None  # (M, D, n, C) after the last whole block; None if another sampler's
    warmup_sweeps: int
    settled: bool  # whether the warm-up met its test
    trace: Trace
    histograms: Histograms
    accepted: np.ndarray  # (M, C), the acceptance summed over sweeps
    non_finite: int  # tries and measurements
    errors: float  # of log |weight|, averaged over chains and summed over whole blocks

    @property
    def weight_error(self) -> float:
        """The mean error of log |weight|."""
        return self.errors / max(self.trace.sweeps // self.form.block, 1)


def advance(plan: Plan, group: Group, sweeps: int, tick: Tick = lambda: None) -> Group:
    """The group after `sweeps` sweeps in all.

    Only whole blocks are run. If the last is not all wanted, the paths stay at its start, and a
    later call runs it again.
    """
    group, action, length = deepcopy(group), group.form.of(plan.action), group.form.block
    while group.x is not None and group.trace.sweeps < sweeps:
        index, done = divmod(group.trace.sweeps, length)
        key = plan.stream(group.number, SAMPLING, index).generate_state(2)
        block = run_block(action, group.strides, key, group.x, length, group.number)
        _record(group, block, slice(done, sweeps - index * length))
        if group.trace.sweeps % length == 0:
            group.x = block.x
            group.errors += float(block.error.mean())
            if group.trace.sweeps % SNAPSHOT_EVERY == 0:
                group.histograms.add(action.shape, plan.system.up, block.x, block.signs[-1])
        tick()
    return group


def _record(group: Group, block: Block, wanted: slice) -> None:
    values = block.values[wanted] * block.signs[wanted, None]
    broken = ~np.isfinite(values).all(axis=1, keepdims=True)
    group.non_finite += int(broken.sum() + block.non_finite[wanted].sum())
    group.trace.add(np.where(broken, 0, values) if broken.any() else values)
    for acceptance in block.acceptance[wanted]:
        group.accepted += acceptance
