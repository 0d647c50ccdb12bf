"""What the measurements of either Monte Carlo method say.

- `statistics` records measurements, and gives their means with errors.
- `distributions` does that for densities and pair distances.
- `extrapolation` takes values at several time steps to the limit of a zero step.
- `quadrature` integrates an energy over tau for a free energy, and differentiates it.
- `tables` bounds the error that comes from interpolating a tabulated confinement.
- `reconfiguration` turns measured gradients into better parameters.
- `findings` is what a finished job offers to its reader.
"""

from fermibeads.mc.analysis.distributions import (
    BINS_PER_RADIUS,
    KINDS,
    Distribution,
    Histograms,
    distributions,
    on_common_bins,
    reach_of,
)
from fermibeads.mc.analysis.extrapolation import Extrapolation
from fermibeads.mc.analysis.findings import Findings, estimated
from fermibeads.mc.analysis.quadrature import Linear, Quadrature
from fermibeads.mc.analysis.statistics import (
    SIGNIFICANT,
    UNKNOWN,
    Estimate,
    TimeSeries,
    Trace,
    average_sign,
    is_resolved,
    quotient,
    signed_ratio,
    standard_error,
)
from fermibeads.mc.analysis.tables import TableEffects, widened
