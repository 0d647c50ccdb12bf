"""Tuning a dressed propagator by stochastic reconfiguration.

With scores O_k = d log(weight) / d theta_k, the energy has the gradient g_k = cov(E_L, O_k), and
S_kl = cov(O_k, O_l) measures how far a step moves the weight. Steps along -S^-1 g follow the
flow in imaginary time as closely as U and tau can.

W stays as it is. The density matrix is a mixture of the states A(., y), so W acts only through
the small differences between them, and a larger tau removes those without slowing the chains.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from fermibeads.mc.analysis.statistics import has_levelled_off
from fermibeads.mc.backend.workers import on_this_machine
from fermibeads.mc.chains.group import Tick
from fermibeads.mc.chains.plan import Plan
from fermibeads.mc.chains.warmup import ACCURACY, Walker
from fermibeads.mc.sweep.estimators import ROWS
from fermibeads.mc.weight.action import Action, build_action
from fermibeads.mc.weight.terms.dressing import derivatives
from fermibeads.model.dressings import TERMS, Dressed, Dressing

SWEEPS = 2  # between steps
RATE, MOMENTUM = 0.12, 0.8
MAX_SHIFT = 0.5  # of the weight in one step, in standard deviations
DAMPING = 0.01  # keeps the functions smooth where there are no samples
MEMORY = 0.9  # of the running average of S
AVERAGED = 0.5  # the fraction of the time after which steps are smaller, and are averaged
MIN_STEPS = 60  # tau needs as many to grow tenfold
TOLERANCE = 1e-4  # of the energy: a converged search has stopped gaining as much
MAX_TAU = 1000
SOFTENING = 0.7, 4  # left free, it can shrink to nothing and take the three-body terms along


def reconfigure(
    plan: Plan, start: Dressed, clock: Iterable[float], hold_tau: bool = False
) -> tuple[Dressed, bool]:
    """Takes a step for each reading of `clock`, which is the fraction of the time that is gone.

    With `hold_tau` the determinant takes the form that tau needs, and not the other way round.
    Returns the tuned propagator, and whether the search has converged.
    """
    walkers = [Walker(plan, number) for number in range(plan.groups)]
    if hold_tau:
        on_this_machine([partial(walker.begin, plan.action) for walker in walkers])

    def observe(theta: np.ndarray, sweeps: int) -> np.ndarray:
        propagator = _propagator(start, theta)
        action = build_action(plan.system, propagator, propagator.tau, 1)
        tasks = [partial(_observe, walker, propagator, action, sweeps) for walker in walkers]
        return np.hstack(on_this_machine(tasks))

    theta = _vector(start)
    metric, velocity, kept = np.cov(observe(theta, 16)[2:]), np.zeros_like(theta), []
    history = []
    for gone in clock:
        samples = observe(theta, SWEEPS)
        energy, error, scores = samples[0], samples[1].mean(), samples[2:]
        if error > 100 * ACCURACY or not np.isfinite(samples).all():  # tau is far too large
            theta = _moved(start, theta, 0.3 * theta * (np.arange(len(theta)) == 0))
            continue
        history.append(float(energy.mean()))
        metric = MEMORY * np.nan_to_num(metric) + (1 - MEMORY) * np.cov(scores)
        inverse = np.linalg.inv(metric + DAMPING * np.eye(len(theta)))
        rate = RATE if gone < AVERAGED else RATE / 3
        velocity = MOMENTUM * velocity - rate * inverse @ _gradient(energy, scores)
        velocity *= min(1, MAX_SHIFT / np.sqrt(velocity @ metric @ velocity + 1e-300))
        # tau changes slowly, and no further than the plain determinant stays accurate.
        room = min(np.log(ACCURACY / 5 / error) / 50, np.log(MAX_TAU * theta[0]) / 5)
        wanted = np.clip(velocity[0] / theta[0], -np.clip(room, -0.05, 0.05), 0.05) * theta[0]
        velocity += (wanted * (not hold_tau) - velocity[0]) * inverse[0] / inverse[0, 0]
        theta = _moved(start, theta, velocity)
        if gone >= AVERAGED:
            kept.append(theta)
    tuned = _propagator(start, np.mean(kept or [theta], axis=0))
    tuned = replace(tuned, tau=min(tuned.tau, max(start.tau, MAX_TAU)))  # not past it by rounding
    return tuned, has_levelled_off(history, MIN_STEPS, TOLERANCE)


def _observe(
    walker: Walker, propagator: Dressed, action: Action, sweeps: int, tick: Tick
) -> np.ndarray:
    """Rows of the local energy, the weight's error and the scores, with a column for each chain."""
    block = walker.walk(action, sweeps, tick)
    values = dict(zip(ROWS, block.values[-1], strict=False))
    by_inverse_tau = propagator.tau**2 * values["thermodynamic"]
    by_outer = -2 * derivatives(propagator.outer, block.x[0], action.shape.species[0])
    return np.vstack([values["hamiltonian"], block.error, by_inverse_tau, by_outer])


def _gradient(energy: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """cov(E_L, O), with the rare huge local energies near a node clipped."""
    deviation = energy - np.median(energy)
    limit = 10 * np.abs(deviation).mean()
    return np.asarray(np.cov(np.clip(deviation, -limit, limit), scores)[0, 1:])


def _moved(start: Dressed, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
    """theta + step, shortened until the Gaussian in x and y is confining: U'' W'' > 2 / t^2."""
    for halvings in range(20):
        moved: np.ndarray = theta + step / 2**halvings
        moved[4] = np.clip(moved[4], *np.log(SOFTENING))
        if moved[1] * start.inner.trap > 9 * moved[0] ** 2:
            return moved
    return theta


def _vector(propagator: Dressed) -> np.ndarray:
    """1 / tau, in which the link's exponent is linear, then the numbers of `derivatives`."""
    u = propagator.outer
    scalars = 1 / propagator.tau, u.trap, u.charge, u.spin, np.log(u.softening)
    return np.array([*scalars, *u.radial, *u.like, *u.unlike])


def _propagator(start: Dressed, theta: np.ndarray) -> Dressed:
    series = (tuple(part) for part in np.split(theta[5:], np.cumsum(list(TERMS.values()))[:-1]))
    outer = Dressing(theta[1], start.outer.coulomb, theta[2], theta[3], np.exp(theta[4]), *series)
    return replace(start, outer=outer, tau=1 / theta[0])
