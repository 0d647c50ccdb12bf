"""What does the compiled code do? It moves every particle, and then it measures."""

from fermibeads.mc.sweep.block import MAX_BLOCK, Block, run_block
from fermibeads.mc.sweep.crank_nicolson import move_rings
from fermibeads.mc.sweep.diffusion import STEPS, Walked, diffuse, jumped
from fermibeads.mc.sweep.observables import FORCE_CONTROL, REPORTED, ROWS
