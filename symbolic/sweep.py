"""One step of a propagator, contracted in whatever arithmetic its arguments use.

Appending exp(-b V) to exp(-nu V) exp(-kappa T) exp(-mu V) adds b to mu. Appending exp(-a T) turns
kappa into kappa + a + a kappa mu by the contraction identity, and keeps the product kappa mu. So
(kappa, kappa mu) advance without a division, and a symmetric step ends with zeta = 1 + kappa mu.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from fermibeads.model import Propagator
from fermibeads.model.stages import Weight

Ring = Any  # a number or a polynomial of SymPy, FLINT or gmpy2


class Sweep(NamedTuple):
    kappas: list[Ring]  # after each kinetic factor; the integrals converge if all are positive
    excess: Ring  # zeta - 1, which must be positive too
    slope: Ring  # d zeta / d step


def sweep(
    propagator: Propagator, step: Ring, omega2: Ring, number: Callable[[Weight], Ring]
) -> Sweep:
    """Contracts the stages for a mode of frequency^2 = omega2. `number` converts a weight.

    V = omega2 x^2/2 and |grad V|^2 = 2 omega2^2 x^2/2, and weights count multiples of x^2/2.
    """
    kappa = kappa_slope = excess = slope = 0 * step
    kappas = []
    for stage in propagator.stages[1:]:
        t = number(stage.kinetic)
        linear = number(stage.potential) * omega2
        cubic = 2 * number(stage.gradient) * omega2**2 * step**2
        kappa_slope = kappa_slope + t * (1 + excess + step * slope)
        kappa = kappa + t * step * (1 + excess)
        slope = slope + (linear + 3 * cubic) * kappa + (linear + cubic) * step * kappa_slope
        excess = excess + (linear + cubic) * step * kappa
        kappas.append(kappa)
    return Sweep(kappas, excess, slope)
