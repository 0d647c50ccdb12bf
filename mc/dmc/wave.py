"""What a factor of a trial state must offer, and how compiled code multiplies the factors.

    psi = prod_k f_k,        H psi / psi = V - (Laplacian log psi + (grad log psi)^2) / 2

Every factor gives its own logarithm with the gradient and the Laplacian, and these add up.
Lengths and energies are reduced: they are those of an oscillator with the frequency of `OneBody`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from operator import add, mul
from typing import Annotated, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from fermibeads.mc.backend.arrays import STATIC, Bead, Numbers, PerChain, Pytree, dot, stored, total
from fermibeads.mc.hamiltonian.forces import Force
from fermibeads.mc.hamiltonian.trap import Derivatives
from fermibeads.model import Coulomb, System
from fermibeads.model.oscillator import OneBody

STEPS = 16  # the most steps in one call of compiled code, after which the walkers are drawn anew
FactorScores = Annotated[np.ndarray, "parameter walker"]


class Logarithm(NamedTuple):
    """The logarithm of one factor f of a trial state, at the configuration of each walker."""

    value: PerChain  # log |f|
    gradient: Bead  # grad log f, which is complex if f is
    laplacian: PerChain  # Laplacian log f
    sign: PerChain | int = 1  # f / |f|
    saved: tuple[Numbers, ...] = ()  # intermediate results that the factor's `scores` reuses

    @classmethod
    def of_exponent(cls, u: Derivatives) -> Self:
        """The logarithm of the factor exp(-u)."""
        return cls(-u.value, -u.gradient, -u.laplacian)


FactorFunction = Callable[[Bead], Logarithm]


@dataclass(frozen=True, eq=False, kw_only=True)
class TrialFactor:
    """One factor f of a trial state. Its fields are the numbers that a run file stores.

    A factor with nothing to tune overrides only `function`.
    """

    def function(self, system: System) -> FactorFunction:
        """The factor for compiled code, as a `jax.tree_util.Partial` that holds its arrays."""
        raise NotImplementedError

    @property
    def parameters(self) -> np.ndarray:
        """The numbers that stochastic reconfiguration tunes."""
        return np.empty(0)

    def with_parameters(self, parameters: np.ndarray) -> Self:
        """The factor with these parameters, which it may bring back into their allowed range."""
        return self

    def scores(self, x: np.ndarray, up: int, *saved: np.ndarray) -> FactorScores:
        """d log f / d parameters, for walkers x whose first `up` particles have one spin."""
        return np.empty((0, x.shape[-1]))


class Local(NamedTuple):
    """A trial state psi, evaluated at the configuration of each walker."""

    x: Bead
    log: PerChain  # log |psi|
    sign: PerChain  # psi / |psi|, which is a phase if psi is complex
    drift: Bead  # grad log |psi|
    energy: PerChain  # H psi / psi. Its real part is the local energy at a fixed phase.
    saved: list[tuple[Numbers, ...]]  # what each factor saved for its scores


class Walked(NamedTuple):
    """The walkers after a block of steps, and what they met on the way."""

    end: Local
    energies: Annotated[Numbers, "step walker"]  # the local energy at the start and after each step
    accepted: Annotated[Numbers, "step walker"]  # the share of the diffusion that was accepted
    non_finite: Annotated[Numbers, "step walker"]  # the moves whose weight was NaN or infinite


class Wave(Pytree):
    """A trial state and its Hamiltonian, in the form that compiled code takes."""

    factors: list[FactorFunction]
    force: Force  # Its pair force is in reduced units, and its trap is in trap units.
    frequency: float  # the reduced unit of energy, in trap units
    cyclotron: float  # the magnetic field, as a cyclotron frequency in reduced units
    entries: int = field(metadata=STATIC)  # the array elements that one walker needs

    @property
    def is_complex(self) -> bool:
        """Whether psi is complex, so that a walk fixes its phase and not its nodes."""
        return any(map(np.iscomplexobj, jax.tree.leaves(self.factors)))

    def __call__(self, x: Bead) -> Local:
        """Evaluates psi, its drift and its local energy."""
        return self.local(x, [factor(x) for factor in self.factors])

    def local(self, x: Bead, logarithms: list[Logarithm]) -> Local:
        """psi, its drift and its local energy, from the logarithm of each factor at x."""
        parts: Numbers = zip(*logarithms, strict=True)
        values, gradients, laplacians, signs, saved = parts
        gradient = stored(reduce(add, gradients))
        energy = self._potential(x) - (sum(laplacians) + total(dot(gradient, gradient))) / 2
        if jnp.iscomplexobj(gradient):  # The field adds -cyclotron L_z / 2.
            energy += 0.5j * self.cyclotron * total(x[0] * gradient[1] - x[1] * gradient[0])
        return Local(x, reduce(add, values), reduce(mul, signs), gradient.real, energy, list(saved))

    def _potential(self, x: Bead) -> PerChain:
        """The trap, the diamagnetic term of the field, and the pair potential."""
        trap = self.force.trap.value(x / self.frequency**0.5) / self.frequency
        return total(trap + self.cyclotron**2 / 8 * dot(x[:2], x[:2])) + self.force.pairs(x).value


def drifted(x: Numbers, drift: Numbers, step: Numbers) -> Numbers:
    """The positions after the drift of one step, which is tamed near a node."""
    return x + 2 * step * drift / (1 + jnp.sqrt(1 + step * dot(drift, drift)))


def reduced(system: System) -> System:
    """The electrons of a system in a round trap, with their Coulomb force in reduced units."""
    strength = Force.of(system).coupling / OneBody.of(system).frequency ** 0.5
    return System(system.up, system.down, system.dim, Coulomb(strength))
