"""Path-integral Monte Carlo with determinants. It knows nothing of the exact solutions."""

from fermibeads.mc.distributions import Distribution
from fermibeads.mc.run import Run
from fermibeads.mc.sampler import SamplingWarning, sample
from fermibeads.mc.statistics import Estimate

__all__ = ["Distribution", "Estimate", "Run", "SamplingWarning", "sample"]
