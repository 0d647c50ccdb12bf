"""How are chains planned, started, advanced, judged and stored?"""

from fermibeads.mc.chains.diagnostics import MAX_WEIGHT_ERROR, MIN_SWEEPS, sign_is_resolved
from fermibeads.mc.chains.plan import Plan, make_plan
from fermibeads.mc.chains.refusals import check_memory
from fermibeads.mc.chains.run import Run, in_hartree, place_of
from fermibeads.mc.chains.sampler import (
    SamplingWarning,
    checkpoints,
    fraction_done,
    is_done,
    sample,
    to_the_end,
    with_progress,
)
from fermibeads.mc.chains.start import fermi_shell
from fermibeads.mc.chains.state import Arrays, run_of, state_of
from fermibeads.mc.chains.warmup import ACCURACY, AdaptiveChains
