"""Path-integral Monte Carlo with determinants. It knows nothing of the exact solutions.

`__all__` is public. The other names here are all that the rest of the package may use.
"""

from fermibeads.mc.analysis import Distribution, Estimate, Extrapolation, Findings
from fermibeads.mc.backend import CheckCancelled, Task, chains_elsewhere, cores, on_this_machine
from fermibeads.mc.chains import (
    Arrays,
    Job,
    Plan,
    Problem,
    Run,
    SamplingWarning,
    make_plan,
    sample,
    to_the_end,
    with_progress,
)
from fermibeads.mc.solving import Exact, GroundSolver, Solution, Solver, ThermalSolver
from fermibeads.mc.tuning import tune_dressed, tune_family
from fermibeads.mc.weight import label, recorded

__all__ = ["Distribution", "Estimate", "Run", "SamplingWarning", "Solution", "sample"]
