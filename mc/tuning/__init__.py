"""Which propagator is best? Searches that lower the Hamiltonian energy by sampling."""

from fermibeads.mc.tuning.budget import tune_dressed, tune_family
from fermibeads.mc.tuning.trials import Tuning, tune_round
