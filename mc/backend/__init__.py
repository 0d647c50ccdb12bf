"""How does this machine run it? Array conventions, compilation, threads and memory."""

from fermibeads.mc.backend.compiler import run_compiled, seconds_compiling
from fermibeads.mc.backend.memory import chains_elsewhere, check_room
from fermibeads.mc.backend.workers import CheckCancelled, Task, Workers, cores, on_this_machine
