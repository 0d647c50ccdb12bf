"""Everything that decides a run's numbers, checked before any work is done."""

import hashlib
import secrets
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fermibeads.mc.chains.refusals import (
    check_dressed,
    check_memory,
    check_normalisable,
    check_size,
)
from fermibeads.mc.weight.action import Action, build_action
from fermibeads.model import InputError, Propagator, System, pa
from fermibeads.model.arguments import any_propagator, as_steps, as_system, own_tau
from fermibeads.model.dressings import Dressed
from fermibeads.model.errors import positive, whole
from fermibeads.model.spelling import spell_interaction

DEFAULT_SWEEPS = 1000
TARGET_SWEEPS = 1_000_000  # the cap on the way to a target error, unless another is given
MAX_SWEEPS = 10**12
MIN_CHAINS = 32  # errors come from the scatter between chains


@dataclass(frozen=True)
class Plan:
    """The arguments of `sample`, which documents them. Defaults are filled in."""

    system: System
    tau: float
    propagator: Propagator
    steps: int
    seed: int
    sweeps: int | None
    seconds: float | None
    target_error: float | None
    chains: int
    warmup: int
    control_variates: bool

    @cached_property
    def action(self) -> Action:
        return build_action(self.system, self.propagator, self.tau, self.steps)

    @property
    def group_size(self) -> int:
        """Chains advance in groups, each on its own core, device or worker."""
        return min(_full_group(self.action), self.chains // 2)

    @property
    def groups(self) -> int:
        return self.chains // self.group_size

    def stream(self, *labels: int) -> np.random.SeedSequence:
        """An independent source of random numbers for each seed, physical point and labels."""
        return np.random.SeedSequence([self.seed, self._point], spawn_key=labels)

    @cached_property
    def _point(self) -> int:
        system = self.system
        place = system.up, system.down, system.dim, spell_interaction(system.interaction)
        text = repr((*place, str(self.propagator), self.tau, self.steps))
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16])


def make_plan(
    system: System,
    tau: float | None = None,
    propagator: Propagator | str | None = None,
    *,
    steps: int = 1,
    seed: int | None = None,
    sweeps: int | None = None,
    seconds: float | None = None,
    target_error: float | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    control_variates: bool = True,
) -> Plan:
    """A plan from the arguments of `sample`, or a refusal."""
    system = as_system(system)
    propagator, steps = pa() if propagator is None else any_propagator(propagator), as_steps(steps)
    if isinstance(propagator, Dressed):
        check_dressed(system, steps)
    tau = own_tau(propagator) if tau is None else float(positive("tau", tau))
    check_size(system, propagator, tau, steps)
    action = build_action(system, propagator, tau, steps)
    if sweeps is None and seconds is None:
        sweeps = DEFAULT_SWEEPS if target_error is None else TARGET_SWEEPS
    plan = Plan(
        system=system,
        tau=tau,
        propagator=propagator,
        steps=steps,
        seed=secrets.randbits(32) if seed is None else whole("seed", seed, 0, 2**63 - 1),
        sweeps=None if sweeps is None else whole("sweeps", sweeps, 1, MAX_SWEEPS),
        seconds=None if seconds is None else float(positive("seconds", seconds)),
        target_error=None
        if target_error is None
        else float(positive("target_error", target_error)),
        chains=_chains(chains, _full_group(action)),
        warmup=_warmup(action) if warmup is None else whole("warmup", warmup, 16, MAX_SWEEPS),
        control_variates=bool(control_variates),
    )
    check_memory(action.shape, plan.chains)
    check_normalisable(system, propagator, action)
    return plan


def _full_group(action: Action) -> int:
    """Enough chains that an operation's fixed cost is small beside its work."""
    return 256 if action.shape.n * action.shape.beads <= 24 else 64


def _chains(chains: int | None, group: int) -> int:
    if chains is None:
        return 2 * group
    unit = MIN_CHAINS if whole("chains", chains, MIN_CHAINS, 10**6) < 2 * group else group
    if chains % unit:
        raise InputError(f"chains must be a multiple of {unit} here, not {chains}.")
    return int(chains)


def _warmup(action: Action) -> int:
    """The longest warm-up: a few minutes of work."""
    shape = action.shape
    return max(512, min(2**15, 5 * 10**8 // (shape.beads * shape.n * (shape.n + 50) * 8)))
