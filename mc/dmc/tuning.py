"""Tuning a trial state by stochastic reconfiguration, in rounds that can each be stored.

psi is linear in the amplitudes of its determinants, so among those the evolution in imaginary time
has no false minimum. The pair force sets its pace, so at a weak force they must start nearly right.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated

import numpy as np
from numpy.linalg import norm

from fermibeads.mc.analysis.reconfiguration import (
    AVERAGED,
    CLIP,
    Samples,
    energy_gradient,
    reconfigure,
)
from fermibeads.mc.backend import Workers
from fermibeads.mc.backend.arrays import Numbers
from fermibeads.mc.chains import START, TUNING, timed
from fermibeads.mc.dmc.backflow import BACKFLOW_SIZE, keeping_contact
from fermibeads.mc.dmc.diffusion import diffuse, jumped
from fermibeads.mc.dmc.slater import spin_states
from fermibeads.mc.dmc.trial import Trial
from fermibeads.mc.dmc.walk import WalkPlan
from fermibeads.mc.dmc.wave import Wave, reduced
from fermibeads.mc.hamiltonian.radial import is_lone_pair
from fermibeads.mc.pimc.action import build_action
from fermibeads.mc.pimc.warmup import starting_paths
from fermibeads.mc.state import Stored, arrays_of, filled
from fermibeads.model import Dressed
from fermibeads.model.oscillator import Expansion, OneBody, is_circular

ROUND = 32  # steps of the parameters: several times the five that the momentum remembers
WALK = 4  # steps of the walkers before each of those, so that they follow the changing state
ACCEPTANCE = 0.7  # The time step adapts to this. It is high, as it also sets the step of a walk.
# The time step starts short enough for a large dot, and is kept from running away.
LEAST_STEP, FIRST_STEP, LONGEST_STEP = 0.002, 0.02, 0.25
FILLING_RATE = (
    3.0  # the imaginary time of a step of the amplitudes: long, as their levels lie close
)
MAX_TURN = 0.2  # The amplitudes turn by at most this angle, within which the gradient holds.
TOLERANCE = 2e-5  # A gain below this share of the energy is not worth further rounds.


@dataclass(frozen=True, eq=False)
class Tuning:
    """A trial state as far as it has been tuned, and the walkers that sample it."""

    trial: Trial
    x: Annotated[np.ndarray, "group axis particle walker"]
    step: float  # the time step at which the walkers accept ACCEPTANCE of their moves
    energies: Annotated[np.ndarray, "round mean_or_error"]  # from the later part of each round

    @classmethod
    def first(
        cls, plan: WalkPlan, expansion: Expansion, start: Dressed, backflow: bool = True
    ) -> "Tuning":
        """The untuned state, from the determinants of an expansion and the U of a propagator."""
        system, rng = reduced(plan.system), np.random.default_rng(plan.stream(START))
        action = build_action(system, Dressed(), Dressed.tau, 1)
        trial = Trial.first(plan.system, expansion, start.outer, rng)
        trial = trial if backflow else trial.without_backflow()
        walkers = replace(plan, trial=trial).walkers
        x = np.array([starting_paths(action, walkers, rng)[0] for _ in range(plan.groups)])
        if landscape := plan.system.landscape:
            heat, (groups, _, *each) = landscape.omega * x.var(), x.shape
            x = plan.frequency**0.5 * landscape.drawn(heat, (groups, *each), rng).swapaxes(0, 1)
        elif expansion.label is not None:  # The cloud of a sector has another size and shape.
            scales = OneBody.of(plan.system).scales[:, None, None]
            size = expansion.one_body / (x**2).sum(axis=(1, 2)).mean()
            x = x * max(size, 1) ** 0.5 / scales
        if expansion.label is not None and not is_circular(plan.system):
            trial = trial.with_collective(np.concatenate(x, axis=-1))
        return cls(trial, x, FIRST_STEP, np.zeros((0, 2)))

    @classmethod
    def restored(cls, state: Stored) -> "Tuning":
        """The tuning that `state` put into a run file."""
        return filled(cls, state, trial=Trial.restored(state))

    def state(self) -> Stored:
        """The numbers that a run file stores."""
        return self.trial.state() | arrays_of(self, "trial")

    @property
    def has_converged(self) -> bool:
        """Whether the last two rounds gained nothing that can be seen, or that matters."""
        if len(self.energies) < 3:
            return False
        (before, _), _, (last, error) = self.energies[-3:]
        return bool(abs(before - last) < TOLERANCE * abs(last) + 2 * error)


def tune_round(plan: WalkPlan, tuning: Tuning, workers: Workers) -> tuple[Tuning, float]:
    """The tuning after ROUND more steps, and the seconds that went into compiling."""
    state = _TunedTrial(plan, tuning, workers)
    trial = tuning.trial.with_parameters(reconfigure(state, np.arange(ROUND) / ROUND))
    by_walker = np.mean(state.energies[round(AVERAGED * ROUND) :], axis=0)
    energies = np.vstack(
        [tuning.energies, [by_walker.mean(), by_walker.std() / by_walker.size**0.5]]
    )
    return replace(state.tuning, trial=trial, energies=energies), state.compiling


@dataclass
class _TunedTrial:
    """A trial state within one round, as `reconfigure` sees it.

    Beside a `Collective` factor, which can mimic the amplitudes, these are tuned in the common
    metric: tuned apart, each would undo the other. Otherwise they take a longer step of their own.
    They need no metric for that, since the products of determinants are nearly orthonormal.
    """

    plan: WalkPlan
    tuning: Tuning
    workers: Workers
    energies: list[np.ndarray] = field(default_factory=list)  # by step and walker
    compiling: float = 0.0  # seconds
    dressing_start: int = 0

    def __post_init__(self) -> None:
        trial = self.tuning.trial
        states = spin_states(trial.slater.products(self.plan.system))  # These keep the total spin.
        self.shared, self.apart = np.split(states, [states.shape[1] * trial.has_collective], axis=1)

    @property
    def parameters(self) -> np.ndarray:
        return self.tuning.trial.parameters

    def sample(self) -> Samples:
        plan, tuning, wave = self.plan, self.tuning, self.tuning.trial.wave(self.plan.system)
        up, labels = plan.system.species[0], (TUNING, len(tuning.energies), len(self.energies))
        walk = partial(_walked, wave, tuning.trial, up, plan.jumps, tuning.step)
        tasks = [partial(walk, x, plan.stream(*labels, i), i) for i, x in enumerate(tuning.x)]
        results, waited, _ = timed(self.workers, plan, tasks)
        (xs, parts), self.compiling = zip(*results, strict=True), self.compiling + waited
        rows = np.hstack(parts)
        (accepted, mean), rows = rows[:2].real, _real(rows[2:])
        step = np.clip(tuning.step * np.exp(accepted.mean() - ACCEPTANCE), LEAST_STEP, LONGEST_STEP)
        self.tuning = replace(tuning, x=np.array(xs), step=float(step))
        self.energies.append(mean)
        (energy,), scores, products = np.split(rows, [1, -len(self.apart)])
        self.gradient = self.apart @ (energy_gradient(energy, products) @ self.apart)
        # Noise beyond the force's own, from a poor U, would turn the amplitudes further than the
        # force turns them back.
        self.rate = FILLING_RATE * min(1, wave.force.coupling**2 / (energy.var() + 1e-300))
        return energy, 2 * np.vstack([scores, self.shared.T @ products])  # The weight is |psi|^2.

    def move(self, velocity: np.ndarray, metric: np.ndarray, pace: float) -> np.ndarray:
        trial = self.tuning.trial
        if not is_lone_pair(self.plan.system):  # For a lone pair only the walkers must settle.
            rate = self.rate / max(1, self.rate * trial.slater.spread)  # More would overshoot.
            turn = -self.gradient * min(pace * rate, MAX_TURN / (norm(self.gradient) + 1e-300))
            others, along = np.split(velocity, [len(velocity) - self.shared.shape[1]])
            moved = trial.parameters + np.append(others, turn + self.shared @ along)
            self.tuning = replace(self.tuning, trial=trial.with_parameters(moved))
        return velocity


def _walked(
    wave: Wave,
    trial: Trial,
    up: int,
    jumps: np.ndarray,
    step: float,
    x: np.ndarray,
    stream: np.random.SeedSequence,
    device: int,
) -> tuple[np.ndarray, np.ndarray]:
    """One group of walkers WALK steps later, and a table with a column for each walker.

    The rows are the acceptance, the mean local energy, the last local energy, and the scores.
    """
    rng = np.random.default_rng(stream)
    walked = diffuse(wave, jumped(wave, x, jumps, rng, device), step, WALK, False, rng, device)
    end: Numbers = walked.end  # It holds arrays of NumPy.
    found = walked.accepted.mean(axis=0), walked.energies[1:].mean(axis=0), end.energy
    scores = [
        f.scores(end.x, up, *saved) for f, saved in zip(trial.factors, end.saved, strict=True)
    ]
    if trial.has_collective:  # The orbitals have the right tails, so the trap of U stays as it is.
        scores[0][0] = 0
    if trial.has_backflow:
        bends = scores[-1][:BACKFLOW_SIZE]
        bends[:] = keeping_contact(bends, x.shape[1], trial.has_collective)
    # A walker that began where psi nearly vanishes can stay there for long: another replaces it.
    off = abs(end.energy.real - np.median(end.energy.real))
    is_stuck = (found[0] == 0) & (off > CLIP * np.median(off))
    chosen = np.arange(len(off))
    chosen[is_stuck] = chosen[~is_stuck][: is_stuck.sum()]
    return end.x[..., chosen], np.vstack([*found, *scores])[:, chosen]


def _real(rows: np.ndarray) -> np.ndarray:
    """Real samples whose covariances are the real parts of those of complex samples."""
    if not np.iscomplexobj(rows):
        return rows
    centred = 2**0.5 * (rows - rows.mean(axis=1, keepdims=True))
    return np.hstack([centred.real, centred.imag])
