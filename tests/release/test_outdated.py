"""A stored result that its release may have got wrong says so. e945b27 wrote the table."""

import json
import shutil
import warnings
from math import hypot
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.linalg import norm

import fermibeads as fb
from fermibeads.runs import netcdf
from fermibeads.runs.migrations import faults_of

FILES = Path(__file__).parent / "files"
CAUSES = {"table.nc": "spacing", "thermal.nc": "density"}


@pytest.fixture(autouse=True)
def among_copies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in *CAUSES, "negative-field.nc":
        shutil.copy(FILES / name, name)


@pytest.mark.parametrize("name", CAUSES)
def test_it_says_so_however_it_is_opened(name, cli):
    for words in f"show {name} --format csv", f"plot {name} --output a.png", f"resume {name}":
        result = cli(words)
        assert (result.code, result.err.count(CAUSES[name] + " ") > 0) == (0, True)
        assert result.err.count("1 of 1 points may be wrong") == 1
    with pytest.warns(fb.mc.SamplingWarning, match=CAUSES[name]):
        (point,) = fb.load(name)
    assert CAUSES[name] in point.warnings[0]


@pytest.mark.parametrize("name", ["format-1.nc", "ground.nc", "frequencies.nc"])
def test_a_sound_old_file_is_silent(name):
    with warnings.catch_warnings(action="error"):
        assert fb.load(FILES / name)


def test_a_new_file_is_silent(cli):
    cli("solve -n 1 --material inas --trap 3meV --field -2T --tau inf --output new.nc")
    assert "wrong" not in cli("show new.nc").err


@pytest.mark.parametrize(
    "words", ["show negative-field.nc", "resume negative-field.nc --seconds 70"]
)
def test_a_zeeman_energy_that_was_stored_with_the_wrong_sign_is_mended(cli, words):
    mended, bohr = cli(f"{words} --format json"), 0.05788381798  # meV per tesla
    assert mended.rows()[0]["energy_mev"] == pytest.approx(hypot(3, bohr / 0.01145) - 14.9 * bohr)
    assert "wrong" not in mended.err + cli("show negative-field.nc").err


def test_resuming_does_not_mend_a_table(cli):
    for seconds in 70, 80:
        assert "spacing" in cli(f"resume table.nc --seconds {seconds}").err
    assert "spacing" in cli("show table.nc").err


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
def test_resuming_counts_a_density_anew():
    """The old counts are of the beads themselves, and must not mix with the new ones."""
    (stored,) = netcdf.read_runs("thermal.nc")
    assert len(stored._uncounted) == len(stored.usable) >= 3
    assert not stored.density
    (mended,) = fb.resume("thermal.nc", seconds=stored.sampling_seconds + 25)
    fresh = fb.solve(stored.plan.system, stored.plan.tau, seconds=10, seed=2)
    parts = [answer.density["up"] for answer in (mended, fresh)]
    moments = [(np.diff(x.edges**4) @ x.mean, norm(np.diff(x.edges**4) * x.error)) for x in parts]
    (old, error), (new, other) = moments
    assert abs(old - new) < 4 * hypot(error, other) < 0.1 * new


WEAK = "coulomb:strength=0.05"
CAPACITY = {"heat_capacity": 3.0}


@pytest.mark.parametrize(
    ("name", "inputs", "row", "causes"),
    [
        ("thermal", {"method": "solve"}, {}, ["too narrow"]),
        ("thermal", {"down": 1}, {"energy_error": 1e-2}, ["density"]),
        ("thermal", {"down": 1}, {"energy_error": 1e-4}, ["density", "unlike spins"]),
        ("thermal", {"down": 1, "method": "solve"}, {"energy_error": 1e-4}, ["too narrow"]),
        ("thermal", {"potential": [2.0, 1.0]}, {}, ["density", "narrow feature"]),
        ("thermal", {"up": 3, "potential": [2, 1], "method": "solve"}, {}, ["too narrow"]),
        ("thermal", {"up": 3, "potential": [1, 1], "method": "solve"}, {}, ["too", "feature"]),
        ("thermal", {"method": "solve"}, CAPACITY, ["too narrow"]),
        ("thermal", {"potential": [1, -1], "method": "solve"}, CAPACITY, ["too", "functions"]),
        ("ground", {"up": 2, "interaction": WEAK}, {}, ["open shell"]),
        ("ground", {"up": 3, "interaction": WEAK}, {}, []),
        ("ground", {"up": 2}, {}, []),
        ("ground", {"up": 2, "interaction": WEAK, "method": "solve"}, {}, []),
        ("ground", {}, {"field": -1.0, "zeeman": 0.0}, []),
    ],
)
def test_each_release_of_that_number_has_its_own_faults(name, inputs, row, causes):
    """Only e945b27 has `method` among the inputs."""
    with h5py.File(FILES / f"{name}.nc") as file:
        stored = json.loads(file["points/0"].attrs["json"])
    faults = faults_of(stored["inputs"] | inputs, stored["row"] | row, stored["arrays"])
    assert all(cause in str(fault) for cause, fault in zip(causes, faults, strict=True))
