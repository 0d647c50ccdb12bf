"""The shapes of arrays, by the names of their axes.

Chains are always the last axis, so that every operation is one wide vector loop.
"""

from typing import Annotated, Any

import numpy as np
from jax import Array

Numbers = Any  # an array of NumPy, or of JAX within compiled code

Ring = Annotated[Array, "bead axis particle chain"]  # the positions of a closed path
HostRing = Annotated[np.ndarray, "bead axis particle chain"]
Bead = Annotated[Array, "axis particle chain"]
Point = Annotated[Array, "axis chain"]
PerParticle = Annotated[Array, "particle chain"]
PerChain = Annotated[Array, "chain"]
PerBead = Annotated[Numbers, "bead"]
ByAxis = Annotated[Numbers, "bead axis"]  # with one column if all axes are alike
