r"""Pictures of runs and studies.

Each function takes what `sample`, `solve`, `load` or `study` return, draws on the Matplotlib axis
`ax`, or on a new one, and returns the axis. None of them changes a setting of Matplotlib.

Bars and bands are one standard error. Points that differ in tau alone form one series. The title
says what all series share, and the legend what sets each apart. There $N$ is the number of steps,
$\lambda$ the strength of a force, and $\omega^\ast$ the frequency of harmonic pairs.
"""

from fermibeads.plot.points import (
    conditional_density,
    density,
    density_map,
    pair_distribution,
    traces,
)
from fermibeads.plot.scans import energy, sign, steps, temperature, thermodynamics
from fermibeads.plot.spectra import addition, gap, levels

__all__ = [
    "addition",
    "conditional_density",
    "density",
    "density_map",
    "energy",
    "gap",
    "levels",
    "pair_distribution",
    "sign",
    "steps",
    "temperature",
    "thermodynamics",
    "traces",
]
