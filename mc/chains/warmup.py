"""Warm-up: tune the step sizes, choose the form of the determinants, and forget the start."""

import time
from collections.abc import Iterator
from dataclasses import replace
from math import ceil, exp, log

import numpy as np

from fermibeads.mc.analysis import Histograms, Trace, signed_ratio
from fermibeads.mc.backend import CheckCancelled, seconds_compiling
from fermibeads.mc.backend.arrays import HostRing
from fermibeads.mc.chains.group import RINGS, START, WARMUP, DeterminantMethod, Group
from fermibeads.mc.chains.plan import Plan
from fermibeads.mc.chains.start import starting_paths, starting_step_sizes, typical_radius
from fermibeads.mc.sweep import MAX_BLOCK, ROWS, Block, move_rings, run_block
from fermibeads.mc.weight import Action, Shape, basis_size, fermi_shell

ACCEPTANCE = 0.35
ACCURACY = 1e-5  # of log |weight|, beyond which a better form is sought
MAX_COEFFICIENTS = 300_000  # of one stable determinant
SHORT_LINK = 0.2  # below this width a bead needs over 25 sweeps to cross the trap, so rings move
RING_BLOCK = 8  # sweeps between moves of rings
RING_ACCEPTANCE = 0.4
MAX_ANGLE = 1.0  # on average; a right angle forgets a free ring at once
FIRST_ROUND = 64  # sweeps
LEAST_WARMUP = 464  # sweeps, which is three rounds, whatever the clock says
SPAN = 16  # autocorrelation times that the last round must span
WATCHED = [ROWS.index(name) for name in ("sign", "potential", "size")]


class AdaptiveChains:
    """Chains on the move, with step sizes that adapt as they go."""

    def __init__(self, plan: Plan, number: int, chains: int | None = None) -> None:
        self.plan, self.number, self.sweeps = plan, number, 0
        rng = np.random.default_rng(plan.stream(number, START))
        self.x = starting_paths(plan.action, chains or plan.group_size, rng)
        self.step_sizes = starting_step_sizes(plan.action)
        self.method = DeterminantMethod(0, _longest_block(plan.action.shape))
        self.ring_angle = 0.0

    def walk(self, action: Action, sweeps: int, check_cancelled: CheckCancelled) -> Block:
        """One block of at most `sweeps` sweeps."""
        key = self.plan.stream(self.number, WARMUP, self.sweeps).generate_state(2)
        sweeps = min(sweeps, self.method.block)
        block = run_block(self.method.of(action), self.step_sizes, key, self.x, sweeps, self.number)
        self.x, self.sweeps = block.x, self.sweeps + sweeps
        self.step_sizes = self.step_sizes * np.exp(
            2 * (block.acceptance.mean(axis=(0, 2)) - ACCEPTANCE)
        )
        if self.ring_angle:
            key = self.plan.stream(self.number, WARMUP, self.sweeps, RINGS).generate_state(2)
            self.x, accepted = move_rings(action, self.ring_angle, key, self.x, self.number)
            self.ring_angle = min(self.ring_angle * exp(accepted - RING_ACCEPTANCE), MAX_ANGLE)
        check_cancelled()
        return block

    def begin(self, action: Action, check_cancelled: CheckCancelled) -> Block:
        """The first sweeps, in short blocks for the step sizes to adapt, and the choice of form."""
        while self.sweeps < 16:
            block = self.walk(action, 2, check_cancelled)
        self.choose_method(action, float(block.error.mean()), check_cancelled)
        return block

    def choose_method(self, action: Action, error: float, check_cancelled: CheckCancelled) -> bool:
        """Takes the cheapest accurate form, or else the best. True if that is a change."""
        errors, before = {self.method: error}, self.method
        for method in _better_methods(action, before, self.x):
            if min(errors.values()) <= ACCURACY:
                break
            self.method = method
            errors[method] = float(self.walk(action, method.block, check_cancelled).error.mean())
        self.method = min(errors, key=errors.__getitem__)
        return self.method != before


def warm_up(
    plan: Plan, number: int, chains: int, check_cancelled: CheckCancelled = lambda: None
) -> Group:
    """Runs rounds of doubling length, until one spans many autocorrelation times with no drift."""
    group, action = AdaptiveChains(plan, number, chains), plan.action
    block = group.begin(action, check_cancelled)
    if action.widths.mean() < SHORT_LINK and not group.method.degree:
        group.ring_angle = MAX_ANGLE / 2
        group.method = group.method._replace(block=min(group.method.block, RING_BLOCK))
    length, settled, start = FIRST_ROUND, False, time.perf_counter() - seconds_compiling()

    def may_go_on() -> bool:
        is_late = time.perf_counter() - seconds_compiling() - start > plan.warmup_seconds
        return group.sweeps < (LEAST_WARMUP if is_late else plan.warmup)

    while not settled and may_go_on():
        trace, errors = Trace.empty(len(WATCHED), chains), []
        while not trace.sweeps or (trace.sweeps < length and may_go_on()):
            block = group.walk(
                action, min(length // 4, plan.warmup - group.sweeps), check_cancelled
            )
            trace.add(np.nan_to_num(block.values[:, WATCHED]))
            errors.append(block.error.mean())
        changed = group.choose_method(action, float(np.mean(errors)), check_cancelled)
        settled = not changed and trace.sweeps >= FIRST_ROUND and _is_settled(trace)
        length *= 1 if changed else 2
    return Group(
        number=number,
        method=group.method,
        step_sizes=group.step_sizes,
        x=group.x,
        warmup_sweeps=group.sweeps,
        settled=settled,
        trace=Trace.empty(block.values.shape[1], chains),
        histograms=Histograms.empty(typical_radius(action), chains),
        accepted=np.zeros((action.shape.beads, chains)),
        non_finite=0,
        errors=0.0,
        ring_angle=group.ring_angle,
    )


def carry_on(plan: Plan, old: Group, check_cancelled: CheckCancelled = lambda: None) -> Group:
    """New chains that add to what another sampler's chains measured.

    A control variate has mean zero, so each sampler's may count as zero while the other runs.
    """
    new = warm_up(plan, old.number, old.accepted.shape[1], check_cancelled)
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


def _is_settled(trace: Trace) -> bool:
    """Judged without the sign, since it is the unsigned weight that the chains must reach."""
    watched = [signed_ratio(trace, row) for row in range(1, len(WATCHED))]
    slowest = max(series.estimate().autocorrelation_time for series in watched)
    return trace.sweeps >= SPAN * slowest and all(series.drift < 3 for series in watched)


def _longest_block(shape: Shape) -> int:
    return MAX_BLOCK >> min(shape.n // 48, 3)


def _better_methods(
    action: Action, current: DeterminantMethod, x: HostRing
) -> Iterator[DeterminantMethod]:
    """The forms to try after this one, cheapest first."""
    shape = action.shape
    if not current.degree and current.block > 1:
        yield DeterminantMethod(0, 1)
    # Each further degree gains a factor exp(-w), with w as in `hermite`.
    k = max(shape.species)
    shell = fermi_shell(k, shape.dim)
    scales = np.sqrt(x.var(axis=2).mean(axis=(1, 2)) / (shell / (shape.dim + 1) + 0.5))
    w = np.arcsinh(action.widths / (scales * np.roll(scales, -1) + 1e-300)).min()
    extra = max(ceil(log(100 / ACCURACY) / w), current.degree - shell + 2, 2)
    for factor in (1, 1.3, 1.7):
        degree = shell + 2 * ceil(extra * factor / 2)
        if k * basis_size(degree, shape.dim) <= MAX_COEFFICIENTS:
            yield DeterminantMethod(degree, 4)
