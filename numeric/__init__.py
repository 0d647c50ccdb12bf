"""Fast numbers: JAX kernels generated from the closed forms. JAX loads when first needed."""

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
