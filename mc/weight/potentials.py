"""A user's own pair potential, as tables and files know it: by its values, never as code."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from fermibeads.mc.backend.arrays import float64
from fermibeads.mc.weight.forces import OwnLaw
from fermibeads.model import InputError, PairPotential
from fermibeads.model.interactions import Interaction
from fermibeads.model.spelling import spell_interaction, spell_potential

RADII = np.geomspace(0.01, 100, 256)


def recorded(function: Callable[[Any], Any]) -> list[float]:
    """The potential at RADII."""
    try:
        with float64():
            return [float(v) for v in np.asarray(OwnLaw.of(function)(jnp.asarray(RADII)))]
    except Exception as error:
        reason = type(error).__name__
        raise InputError(f"The pair potential must be a JAX function of r ({reason}).") from error


def label(interaction: Interaction | None) -> str:
    """What a table calls an interaction."""
    if isinstance(interaction, PairPotential):
        return spell_potential(recorded(interaction.function))
    return spell_interaction(interaction)
