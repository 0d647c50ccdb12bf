"""Compiled code is freed and shared, and needs nothing private of JAX."""

import gc
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxlib import xla_client

import fermibeads as fb
from fermibeads.mc.backend import compiler
from fermibeads.mc.backend.arrays import decay, float64, rsqrt
from fermibeads.mc.pimc import moves
from fermibeads.mc.pimc.plan import make_plan

PATIENCE = 60  # seconds after which a wait counts as a hang


def doubled(x):
    return 2 * x


def python(script, **environment):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_programs_beyond_those_kept_are_freed():
    for size in range(1, 2 * compiler.KEPT):
        assert compiler.run_compiled(doubled, 0, np.ones(size)).sum() == 2 * size
    gc.collect()
    assert len(compiler._backend()[0][0].client.live_executables()) == compiler.KEPT


def test_a_compilation_holds_up_only_those_who_need_it():
    begun, release, traces = threading.Event(), threading.Event(), []

    def slow(x):
        traces.append(begun.set())
        assert release.wait(PATIENCE)
        return x

    with ThreadPoolExecutor() as pool:
        waiting = [pool.submit(compiler.run_compiled, slow, 0, np.ones(1)) for _ in range(2)]
        assert begun.wait(PATIENCE)
        assert compiler.run_compiled(doubled, 0, np.ones(77))[0] == 2
        assert not any(future.done() for future in waiting)
        release.set()
        assert [future.result()[0] for future in waiting] == [1, 1]
    assert len(traces) == 1


@pytest.mark.long
def test_a_shared_cache_loses_nothing_and_a_damaged_entry_changes_no_result(tmp_path):
    script = (
        "import numpy as np; from fermibeads.mc.backend.compiler import run_compiled;"
        "print(run_compiled(lambda x: 3 * x, 0, np.ones(1)))"
    )
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    assert python(script, **settings).stdout == "[3.]\n"
    entries = {entry: entry.read_bytes()[:100] for entry in tmp_path.iterdir()}
    assert entries
    entries[tmp_path / "jit_of_another_program-0-cache"] = b"\x28\xb5\x2f\xfd packed by zstd"
    for entry, data in entries.items():
        entry.write_bytes(data)
    assert python(script, **settings).stdout == "[3.]\n"
    assert {entry: entry.read_bytes() for entry in tmp_path.iterdir()} == entries


@pytest.mark.long
def test_a_cache_that_cannot_be_used_costs_one_sentence(tmp_path):
    (blocked := tmp_path / "file").touch()
    line = "sample -n 1 --tau 2 --sweeps 64 --seed 1 --format csv"
    script = f"import sys, fermibeads.cli as c; sys.argv[1:] = {line.split()}; sys.exit(c.main())"
    done = python(script, JAX_COMPILATION_CACHE_DIR=str(blocked / "cache"))
    assert (done.returncode, done.stdout[:8]) == (0, "up,down,")
    (said,) = (line for line in done.stderr.splitlines() if "cache" in line)
    assert said.startswith(f"The cache {blocked / 'cache'} cannot be used")


def test_without_the_private_client_and_an_option_there_is_one_warning(monkeypatch):
    jax.devices()  # JAX itself makes its client first
    monkeypatch.delattr(xla_client, "make_cpu_client")
    monkeypatch.setitem(compiler.CPU_OPTIONS, "xla_cpu_option_of_the_past", True)
    monkeypatch.setattr(compiler, "_backend", compiler.cache(compiler._backend.__wrapped__))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = fb.sample(fb.System(1), 2, "pa", seed=1, sweeps=128)
    (warning,) = caught
    assert "lacks a synchronous CPU client, xla_cpu_option_of_the_past:" in str(warning.message)
    exact = fb.energy(fb.System(1), 2, "pa")
    assert run.hamiltonian.mean == pytest.approx(exact, abs=4 * run.hamiltonian.error)


def test_stored_files_are_read_without_anything_private_or_compiled():
    stored = Path(__file__).parents[1] / "release/files/unfinished.nc"
    script = (
        "import sys, jax, jaxlib; del jaxlib.xla_client; sys.modules['jaxlib.xla_client'] = None;"
        f"import fermibeads as fb; print(fb.load({str(stored)!r})[0].sweeps)"
    )
    read = python(script)
    assert (read.stdout, read.stderr) == ("160\n", "")


def solving(r):
    """A pair potential that calls LAPACK. It is 1 / (2 + r^2)."""
    return jnp.linalg.solve(jnp.diag(jnp.array([2 + r * r, 1, 1, 1])), jnp.ones(4))[0]


@pytest.mark.parametrize(
    ("system", "propagator", "degree"),
    [
        (fb.System(20, 0, 2, fb.Coulomb(1)), "bb3", 0),
        (fb.System(3, 3, 2, fb.Coulomb(1)), "dressed", 6),
        (fb.System(2, 0, 2, fb.PairPotential(solving)), "pa", 0),
    ],
    ids=["plain", "stable", "own potential"],
)
@pytest.mark.long_after(1)
def test_no_program_hands_lapack_a_batch(system, propagator, degree):
    """Only a batch goes to XLA's thread pool, where two calls can wait for each other for ever."""
    action = fb.mc.pimc.group.DeterminantMethod(degree, 4).of(
        make_plan(system, 8, propagator).action
    )
    x, step_sizes = np.ones((action.shape.beads, 2, system.n, 16)), np.ones_like(action.held)
    paths, key = moves.paths_of(action, x, moves.NO_PERMUTATION), np.uint32([0, 1])
    with float64():
        text = jax.jit(moves._block).lower(action, step_sizes, key, paths, 1).as_text()
    calls = [line for line in text.splitlines() if "custom_call" in line]
    assert bool(calls) == isinstance(system.interaction, fb.PairPotential)
    for call in calls:
        assert call.rpartition(" : (")[2].startswith("tensor<4x4xf64>")


@pytest.mark.validation
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_many_shapes_leave_the_memory_maps_bounded():
    def maps():
        gc.collect()
        return len(Path("/proc/self/maps").read_text().splitlines())

    counts = []
    for steps in range(3, 9):
        fb.sample(fb.System(1), 2, steps=steps, seed=1, sweeps=64)
        counts.append(maps())
    for size in range(1, compiler.KEPT + 1):
        compiler.run_compiled(doubled, 0, np.ones(1000 + size))
    assert maps() < counts[1]


@pytest.mark.parametrize(
    ("ours", "exact", "slope", "x"),
    [
        (rsqrt, lambda x: x**-0.5, lambda x: -(x**-1.5) / 2, np.geomspace(1e-200, 1e200, 100_001)),
        (decay, np.exp, np.exp, -np.append(0, np.geomspace(1e-20, 700, 100_000))),
    ],
)
def test_written_out_functions_are_right_to_rounding(ours, exact, slope, x):
    found = compiler.run_compiled(lambda x: jax.jvp(ours, [x], [jnp.ones_like(x)]), 0, x)
    np.testing.assert_allclose(found[0], exact(x), rtol=5e-16)
    np.testing.assert_allclose(found[1], slope(x), rtol=2e-15)


def test_written_out_functions_underflow_and_pass_on_what_is_no_number():
    x = np.array([-710, -1e6, -1e300, -np.inf, np.nan])
    np.testing.assert_array_equal(compiler.run_compiled(decay, 0, x), [0, 0, 0, 0, np.nan])
    assert not np.isfinite(compiler.run_compiled(rsqrt, 0, np.array([np.nan, np.inf]))).any()
