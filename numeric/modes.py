"""What a propagator does to one normal mode, in mpmath's arithmetic or, in `float_modes`, JAX's.

Either discrete energy is rho(1) E_1(N u(1)) for the centre of mass, plus
rho(omega) (E_up + E_down - E_1)(N u(omega)) for the relative motion.
"""

from typing import Any, NamedTuple

from fermibeads.model import InputError, Propagator
from fermibeads.model.stages import weights_of


class Mode(NamedTuple):
    u: Any  # the algorithm's own time step
    hamiltonian: Any  # rho_H
    thermodynamic: Any  # rho_T


def mode_of(kappa: Any, excess: Any, slope: Any, omega2: Any, ctx: Any) -> Mode:
    """From cosh u = 1 + excess and gamma = sinh(u) / kappa.

    rho_H = (gamma + omega^2 / gamma) / 2 and rho_T = du / d step.
    """
    sinh = ctx.sqrt(excess) * ctx.sqrt(excess + 2)
    gamma = sinh / kappa
    return Mode(ctx.log1p(excess + sinh), (gamma + omega2 / gamma) / 2, slope / sinh)


def exact_mode(step: Any, omega: Any) -> Mode:
    """The exact propagator has u = omega step and gamma = omega."""
    return Mode(omega * step, omega, omega)


def numeric_weights(propagator: Propagator) -> list[Any]:
    """Every weight of the propagator, refusing SymPy expressions."""
    weights = weights_of(propagator)
    if any(hasattr(weight, "free_symbols") for weight in weights):
        raise InputError(
            "The propagator's parameters must be floats or fractions to give a number: "
            "symbolic.discrete_energy takes SymPy expressions."
        )
    return weights
