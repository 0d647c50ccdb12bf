"""Propagators and systems as JAX's trees, and still as plain values."""

import pickle
import subprocess
import sys
from dataclasses import replace

import jax
import pytest

import fermibeads as fb
from fermibeads.model.propagators import PROPAGATORS

EVERY = [*(family() for family in PROPAGATORS.values()), fb.fourth_order([0.25] * 4)]


@pytest.mark.parametrize("imports", ["jax, fermibeads as fb", "fermibeads as fb, jax"])
def test_either_may_be_imported_first(imports):
    script = f"import {imports}; print(jax.jit(lambda p: p.stages[2].kinetic)(fb.bb3(0.125)))"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "0.75\n", run.stderr


@pytest.mark.parametrize("propagator", EVERY, ids=str)
def test_a_propagator_is_still_a_value(propagator):
    copy = pickle.loads(pickle.dumps(propagator))
    assert (copy, hash(copy)) == (propagator, hash(propagator))
    beads = jax.jit(lambda p: p.beads * (p == propagator), static_argnums=0)
    assert beads(copy) == jax.jit(lambda p: p.beads)(copy) == propagator.beads


@pytest.mark.parametrize("family", PROPAGATORS.values())
def test_a_family_has_its_parameters_as_leaves(family):
    leaves, tree = jax.tree.flatten(family())
    assert leaves == [float(value) for _, value in family().parameters]
    assert tree.unflatten(leaves) == family()


def test_new_leaves_are_used_and_checked():
    six = fb.System(6, interaction=fb.Harmonic(strength=0.125))
    assert jax.tree.map(lambda t: t / 2, fb.bb3(0.25)).stages == fb.bb3(0.125).stages
    for system, propagator, message in [
        (six, jax.tree.map(lambda t: 3 * t, fb.bb3()), "t must lie"),
        (six, jax.tree.map(lambda w: 2 * w, fb.fourth_order([0.5, 0.5])), "sum to 1"),
        (jax.tree.map(lambda s: -s, six), fb.pa(), "unbinds"),
    ]:
        for verb in fb.energy, fb.sample:
            with pytest.raises(fb.InputError, match=message):
                verb(system, 1, propagator)


def test_a_name_does_not_replace_the_stages():
    changed = replace(fb.vb2(1), stages=fb.vb2(0.5).stages)
    assert jax.tree.map(lambda w: w, changed).stages == fb.vb2(0.5).stages


def test_a_system_may_have_only_down_spins():
    assert fb.System(down=3) == fb.System(0, 3)
    assert fb.energy(fb.System(down=3), 2, fb.pa()) == fb.energy(fb.System(3), 2, fb.pa())
    with pytest.raises(fb.InputError, match="must be from 1"):
        fb.System()
