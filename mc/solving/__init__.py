"""What is the energy of the Hamiltonian itself? Runs on several numbers of beads, extrapolated."""

from fermibeads.mc.solving.goal import Goal, make_goal
from fermibeads.mc.solving.schedule import solution_of
from fermibeads.mc.solving.solution import Solution
