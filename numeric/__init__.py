"""Fast and precise numbers for the systems that need no sampling.

The public names are the JAX kernels of the closed forms. JAX is imported when one is first used.

A kernel takes up to 212, 150 and 88 particles of a spin in one, two and three dimensions. It takes
34 if two frequencies differ or are traced, 12 if three do, and 12 or fewer with xi as an argument.
Float32 is refused. From w = 1e-6 to 1e6, the relative error of the energy is below 1e-13.

The entropy, the heat capacity and the first two derivatives have a relative error below 1e-10,
unless they nearly vanish by cancellation. That happens next to a change of sign, for the
magnetisation in a weak field, for derivatives at a high temperature, and for the step error of a
fourth-order propagator at steps below 0.1. For a xi other than -1 and 1, a kernel gives NaN where
its terms cancel by more than four digits.

Propagators, systems and the results of `thermo` are JAX trees, so they can be the arguments and the
results of `jit` and `grad`. They are registered when one is first made after `import jax`. If JAX
rejects an older one with a `TypeError`, make it again.

The other modules are internal:

- `canonical` and `projection` sum over the states of one species in a harmonic trap, to any number
  of digits. `thermal`, `discrete` and `distributions` build thermodynamics, the energies of path
  integrals and densities on them.
- `kernels` runs the code of `runtime` on the closed forms, and `codegen` writes it to a module.
  `optimisation` uses it to find the best propagator.
- `one_body` finds the levels of one particle in any confinement, on a `sinc` grid, and `ideal_gas`
  fills them.
- `diagonalisation` finds the levels of a few interacting electrons.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fermibeads.numeric.codegen import kernel_source

if TYPE_CHECKING:
    from fermibeads.numeric.kernels import discrete_kernel, energy_kernel, log_z_kernel

__all__ = ["discrete_kernel", "energy_kernel", "kernel_source", "log_z_kernel"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module("fermibeads.numeric.kernels"), name)
    raise AttributeError(f"module 'fermibeads.numeric' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
