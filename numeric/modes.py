"""What a propagator does to one normal mode, in mpmath's arithmetic. `runtime.stages` has JAX's.

Either discrete energy is the sum over the modes of rho times the mean quanta at w = N u.
"""

from typing import Any, NamedTuple

from fermibeads.model import InputError, Propagator
from fermibeads.model.stages import weights_of


class Mode(NamedTuple):
    u: Any  # the algorithm's own time step
    hamiltonian: Any  # rho_H
    thermodynamic: Any  # rho_T
    gamma: Any  # the frequency that the width of its ground state has


def mode_of(kappa: Any, excess: Any, slope: Any, omega2: Any, ctx: Any) -> Mode:
    """From cosh u = 1 + excess and gamma = sinh(u) / kappa.

    rho_H = (gamma + omega^2 / gamma) / 2 and rho_T = du / d step.
    """
    sinh = ctx.sqrt(excess) * ctx.sqrt(excess + 2)
    gamma = sinh / kappa
    return Mode(ctx.log1p(excess + sinh), (gamma + omega2 / gamma) / 2, slope / sinh, gamma)


def numeric_weights(propagator: Propagator) -> list[Any]:
    """Every weight of the propagator, refusing SymPy expressions."""
    weights = weights_of(propagator)
    if any(hasattr(weight, "free_symbols") for weight in weights):
        raise InputError(
            "The propagator's parameters must be floats or fractions to give a number: "
            "symbolic.discrete_energy takes SymPy expressions."
        )
    return weights
