"""Monte Carlo for trapped particles. It knows nothing of the exact solutions that it is checked by.

- `pimc` is the path integral, at a finite temperature and a fixed time step.
- `dmc` is diffusion Monte Carlo with its trial states, for a ground state at a fixed time step.
- `solve` runs either at several time steps, and extrapolates the step to zero.
- `analysis` turns measurements into means, errors and limits.
- `hamiltonian` has the trap and the pair forces.
- `backend` compiles the kernels, and runs them on the cores of this machine.

The modules beside these folders describe a job, advance its chains, and store their state.

`__all__` is public. The other names here are all that the rest of the package may use.
"""

from fermibeads.mc.analysis import (
    UNKNOWN,
    Distribution,
    Estimate,
    Extrapolation,
    Findings,
    TableEffects,
    estimated,
    widened,
)
from fermibeads.mc.backend import (
    Task,
    Workers,
    chains_elsewhere,
    check_cancelled,
    cores,
    memory,
    on_this_machine,
    threads,
)
from fermibeads.mc.dmc.walk import ROWS as WALK_ROWS
from fermibeads.mc.hamiltonian.forces import label, recorded
from fermibeads.mc.job import Arrays, Job, Point, SamplingWarning, to_the_end, warned, with_progress
from fermibeads.mc.pimc.matched import as_matched
from fermibeads.mc.pimc.optimisation import tune_dressed, tune_family
from fermibeads.mc.pimc.plan import Plan, make_plan, propagator_and_steps
from fermibeads.mc.pimc.run import SAMPLER, LastPaths, Run, sample
from fermibeads.mc.solve.extrapolated import LEAST_RUNS
from fermibeads.mc.solve.ground import DiffusionSolution, check_diffusion
from fermibeads.mc.solve.integration import IntegratedSolution
from fermibeads.mc.solve.solution import LIMITS, Outcome, Solution, Verdict, with_defaults
from fermibeads.mc.solve.thermal import ThermalSolution
from fermibeads.mc.state import Stored

__all__ = ["Distribution", "Estimate", "LastPaths", "Run", "SamplingWarning", "Solution", "sample"]
