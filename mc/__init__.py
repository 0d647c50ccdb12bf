"""Path-integral Monte Carlo with determinants. It knows nothing of the exact solutions."""

from fermibeads.mc.analysis.distributions import Distribution
from fermibeads.mc.analysis.statistics import Estimate
from fermibeads.mc.chains.run import Run
from fermibeads.mc.chains.sampler import SamplingWarning, sample

__all__ = ["Distribution", "Estimate", "Run", "SamplingWarning", "sample"]
