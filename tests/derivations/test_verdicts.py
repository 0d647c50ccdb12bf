"""What the manual says of closed shells under Coulomb repulsion, and of the theorem's reach."""

import re
import warnings
from math import hypot
from pathlib import Path

import numpy as np
import pytest

import fermibeads as fb

DOCS = Path(__file__).parents[2] / "docs"
# From an independent sampler: the sign and its error by tau, for n = 10, strength 8, 4 steps of PA.
INDEPENDENT = {
    16: (0.620, 0.006),
    64: (0.85, 0.02),
    256: (0.517, 0.006),
    1024: (0.532, 0.005),
    4096: (0.532, 0.005),
}


def documented(column):
    """The signs by tau in one column of the table on strong repulsion."""
    section = (DOCS / "paper.md").read_text("utf-8").partition("### Strong Coulomb repulsion")[2]
    signs = {}
    for tau, *cells in re.findall(r"^\| (\d+) \|(.*)\|(.*)\|$", section, re.M):
        if found := re.search(r"(0\.(\d+))\((\d+)\)", cells[column]):
            signs[int(tau)] = float(found[1]), int(found[3]) / 10 ** len(found[2])
    return signs


def agree(first, second):
    return abs(first[0] - second[0]) < 4 * hypot(first[1], second[1])


def sampled_sign(tau, **options):
    """Of ten electrons. The chains change their rings slowly, which a run may warn of."""
    ten = fb.System(10, interaction=fb.Coulomb(strength=8))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fb.mc.SamplingWarning)
        run = fb.sample(ten, tau, fb.pa(), steps=4, seed=1, **options)
    print(f"tau = {tau}: sign {run.sign}, R-hat {run.sign.r_hat:.2f}, warnings {run.warnings}")
    return run.sign.mean, run.sign.error


@pytest.mark.long
def test_ten_electrons_have_the_sign_that_the_manual_and_an_independent_sampler_give():
    sign, ours = sampled_sign(16, chains=64, sweeps=2048), documented(0)
    assert sign[1] < 0.02
    assert agree(sign, INDEPENDENT[16])
    assert agree(sign, ours[16])
    assert documented(1) == INDEPENDENT
    assert max(ours) >= 256
    assert all(agree(own, INDEPENDENT[tau]) for tau, own in ours.items())


@pytest.mark.parametrize(("each", "assignments", "nodes"), [(3, 20, 0), (6, 924, 56)])
def test_the_condition_is_tried_on_every_spin_assignment(each, assignments, nodes):
    # The counts are from an independent minimisation.
    from fermibeads.derivations.counterexamples import NODE, assignment_ratios, coulomb_minimum

    ratios = assignment_ratios(coulomb_minimum(2 * each, 2)[1])
    assert (len(ratios), sum(ratios < NODE)) == (assignments, nodes)


def test_a_line_of_either_spin_is_a_node():
    from fermibeads.derivations.counterexamples import NODE, assignment_ratios

    sites = np.array([(0, 0), (1, 0), (2, 0), (0, 1), (1, 3), (5, 2)], float)  # one line of three
    assert list(np.flatnonzero(assignment_ratios(sites) < NODE)) == [0, 19]


@pytest.mark.validation
def test_strong_repulsion_cancels_the_advantage_of_ten():
    # The chains need the whole warm-up, so it is their number that keeps the test short.
    sign = sampled_sign(256, chains=32, sweeps=8192)
    assert sign[1] < 0.04  # or the peak would pass for the plateau
    assert agree(sign, INDEPENDENT[256])
