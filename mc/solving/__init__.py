"""What is the energy of the Hamiltonian itself? Runs at several steps, extrapolated."""

from fermibeads.mc.solving import schedule  # which tells `checkpoints` how to advance a Solution
from fermibeads.mc.solving.goal import Exact, Goal, make_goal
from fermibeads.mc.solving.ground import GroundState
from fermibeads.mc.solving.solution import Solution
from fermibeads.mc.solving.storage import solution_of, unsolved
