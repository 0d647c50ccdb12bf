"""Free energies go through scans, files, studies, spectra and pictures."""

from itertools import combinations, product
from math import gamma, inf
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from calibration import calibrated
from matplotlib.figure import Figure
from references import table

import fermibeads as fb
from fermibeads.mc import with_progress
from fermibeads.methods.solving import unsolved
from fermibeads.runs import netcdf
from fermibeads.runs.spin_sums import summed_over_spins

pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
PAIR = fb.System(1, 1, 2, fb.Coulomb(2))
EXACT = {(r["up"], r["strength"], float(r["tau"])): r for r in table("thermodynamics")[:8]}
FORCE = "--interaction coulomb:strength=2"


def is_right(row):
    exact = EXACT[str(row["up"]), "2", row["tau"]]
    names = "energy", "free_energy", "heat_capacity"
    return all(abs(row[k] - float(exact[k])) < 4 * row[f"{k}_error"] for k in names)


@pytest.mark.long
def test_a_scan_shares_its_nodes_and_is_saved_shown_and_drawn(cli):
    line = f"solve --up 1 --down 1 {FORCE} --tau 1 --tau 2 --thermodynamics --target-error 0.05"
    rows = cli(f"{line} --seconds 90 --seed 1 --output run.nc --format json").rows()
    assert list(map(is_right, rows)) == [True, True]
    assert cli("show run.nc --format json").rows() == rows
    assert "heat_capacity" in cli("show run.nc").out
    first, second = netcdf.read_runs("run.nc")
    assert len(set(first.nodes) & set(second.nodes)) >= 3
    assert second.row()["free_energy"] == pytest.approx(rows[1]["free_energy"], abs=1e-9)
    assert cli("plot run.nc --output all.png").code == 0
    ax = fb.plot.temperature(fb.load("run.nc"), Figure().add_subplot(), quantity="heat-capacity")
    heat, free = next(line for line in ax.lines if line.get_linestyle() == "--").get_data()
    assert free == pytest.approx(4 / (2 * heat * np.sinh(0.5 / heat)) ** 2, rel=1e-5)
    assert "in a field" in cli("plot run.nc --quantity magnetisation --output no.png").err


@pytest.mark.long
def test_an_interrupted_integral_continues_with_the_nodes_that_it_had():
    job = unsolved(
        PAIR, 1, thermodynamics=True, seconds=90, target_error=0.05, seed=1, fix_at=(1, 0)
    )
    job = next(job for job in with_progress(job) if len(job.beside) > 2)
    assert np.isnan(job.free_energy.mean)
    fb.save(job, "run.nc")
    (result,) = fb.resume("run.nc")
    assert is_right(result.row())
    assert job.other_nodes[0] in netcdf.read_runs("run.nc")[0].nodes
    part = result.conditional_density["down"]
    assert part.mean.sum() * np.diff(part.edges)[:, 0].prod() == pytest.approx(1, abs=0.01)
    marks = fb.plot.conditional_density(result, Figure().add_subplot()).lines
    assert [mark.get_xydata().tolist() for mark in marks] == [[[1, 0]]]


def test_a_study_keeps_points_with_and_without_the_functions_apart(cli):
    text = 'n = 3\ntau = 2\nmethod = "solve"\n[[grid]]\n[[grid]]\nthermodynamics = true\n'
    Path("s.toml").write_text(text)
    plain, full = cli("study s.toml --format json").rows()
    assert plain.get("entropy") is None
    assert full["entropy"] == fb.thermo(fb.System(3), 2).entropy
    Path("t.toml").write_text("n = 3\ntau = 2\nthermodynamics = true\n")
    assert 'need method = "solve"' in cli("study t.toml").err


def by_enumeration(n, tau, field, zeeman):
    """F and <S_z^2> of free electrons in the levels of Fock and Darwin."""
    fast, slow = np.hypot(1, field / 2) + np.array([field, -field]) / 2
    levels = sorted(fast * (a + 0.5) + slow * (b + 0.5) for a, b in product(range(12), repeat=2))
    orbitals = [(level + zeeman * s, s) for level in levels[:24] for s in (0.5, -0.5)]
    energies, spins = np.array(list(combinations(orbitals, n))).sum(axis=1).T
    weights = np.exp(-tau * (energies - energies.min()))
    return energies.min() - np.log(weights.sum()) / tau, np.average(spins**2, None, weights)


def test_the_spectrum_at_a_temperature_sums_over_all_spins(cli):
    dot = "--material insb --trap 5meV --interaction none --field=-0.6T:0T:2"
    rows = cli(f"addition --electrons 4 {dot} --tau 5 --tau 8 --output a.nc --format json").rows()
    assert len(rows) == 16
    for row in rows:
        place = row["tau"], row["field"], -51.56 * 0.0139 * row["field"] / 2
        free, squared = by_enumeration(row["n"], *place)
        below = by_enumeration(row["n"] - 1, *place)[0] if row["n"] > 1 else 0
        assert [row[k] for k in ("free_energy", "sz_squared", "chemical_potential_mev")] == (
            pytest.approx([free, squared, 5 * (free - below)], abs=1e-6)
        )
    assert cli("show a.nc --addition --format json").rows() == rows
    assert cli("plot a.nc --output a.png").code == 0


def test_it_joins_the_spectrum_of_the_ground_states(cli):
    line = "addition --electrons 5 --interaction harmonic:strength=-0.05 --format json"
    cold, ground = (cli(f"{line} {more}").rows() for more in ("--tau 2000 --plot a.png", ""))
    for a, b in zip(cold, ground, strict=True):
        assert a["chemical_potential"] == pytest.approx(b["chemical_potential"], abs=1e-3)
    assert [row["sz_squared"] for row in cold] == pytest.approx([0.25, 0, 0.25, 1 / 3, 0.25])
    assert "alone" in cli(f"{line} --tau 2 --tau inf").err


def spin_row(up, down, free, error):
    place = {"up": up, "down": down, "tau": 2.0, "warnings": []}
    return place | {"free_energy": free, "free_energy_error": error}


@pytest.mark.parametrize(("free", "expected"), [(3.5, ["For S_z = 1: Poor."]), (9, [])])
def test_a_spin_of_no_weight_passes_on_no_warning(free, expected):
    rows = [spin_row(1, 1, 3, 1e-3), spin_row(2, 0, free, 1e-3) | {"warnings": ["Poor."]}]
    assert [text for text, _ in summed_over_spins(2, rows)["doubts"]] == expected


def test_the_errors_of_the_sum_over_spins_are_calibrated():
    exact, rng = np.array([3.194028, 3.618692]), np.random.default_rng(1)
    z = np.exp(-2 * exact) * [1, 2]
    noisy = exact + [0.01, 0.02] * rng.standard_normal((400, 2))
    rows = [
        summed_over_spins(2, [spin_row(1, 1, a, 0.01), spin_row(2, 0, b, 0.02)]) for a, b in noisy
    ]
    for name, value in ("free_energy", -np.log(z.sum()) / 2), ("sz_squared", z[1] / z.sum()):
        calibrated([SimpleNamespace(mean=r[name], error=r[f"{name}_error"]) for r in rows], value)


@pytest.mark.parametrize("higher", [[], [spin_row(2, 0, np.nan, np.nan)]])
def test_a_spin_that_was_not_solved_widens_the_error_and_warns(higher):
    row = summed_over_spins(2, [spin_row(1, 1, 3.194028, 1e-3), *higher])
    exact = -np.log(np.exp(-2 * 3.194028) + 2 * np.exp(-2 * 3.618692)) / 2
    assert abs(row["free_energy"] - exact) < row["free_energy_error"] < 0.3
    assert row["doubts"] == [("S_z = 1 was not solved, and may matter.", True)]


@pytest.mark.validation
def test_the_chemical_potential_of_the_second_electron(cli):
    line = f"addition --electrons 2 {FORCE} --tau 2 --target-error 0.02 --seed 1 --format json"
    _, row = cli(line).rows()
    z = np.exp(-2 * np.array([float(EXACT[up, "2", 2]["free_energy"]) for up in "12"])) * [1, 2]
    exact = -np.log(z.sum() * 2 * np.sinh(1) ** 2) / 2
    assert abs(row["chemical_potential"] - exact) < 4 * row["chemical_potential_error"] < 0.08
    assert abs(row["sz_squared"] - z[1] / z.sum()) < 4 * row["sz_squared_error"] < 0.08


@pytest.mark.long_after(3)
@pytest.mark.parametrize("tau", [0.3, 3, inf])
@pytest.mark.parametrize(
    "system",
    [
        fb.System(2, 1),
        fb.System(2, 1, 3, fb.Harmonic(frequency=100)),
        fb.System(2, 0, 40),
        fb.System(2, 1, 2, fb.Harmonic(strength=-0.1), frequencies=(1, 1.5), field=0.8),
        fb.System(2, 0, 3, frequencies=(1, 1.2, 1.5)),
    ],
)
def test_exact_solutions_have_pair_distributions_and_densities_in_any_trap(system, tau):
    fb.save(answer := fb.solve(system, tau), "exact.nc")
    for found in answer, fb.load("exact.nc")[0]:
        pairs, part = found.pair_distribution["up-up"], found.density["up"]
        assert pairs.mean.sum() * pairs.edges[1] == pytest.approx(1, abs=1e-6)
        ball = np.pi ** (system.dim / 2) / gamma(system.dim / 2 + 1) * part.edges**system.dim
        assert part.mean @ np.diff(ball) == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("frequencies", [(1, 3), (1, 1, 0.2), (1, 1.5, 2.5)])
def test_the_exact_pairs_of_unequal_frequencies_against_the_wave_function(frequencies):
    """Two cold fermions have one quantum of relative motion, along the softest axis."""
    omega, rng = np.array(frequencies, float), np.random.default_rng(1)
    directions = rng.standard_normal((10**6, len(omega)))
    x = 1.3 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    squared = omega.min() * x[:, omega.argmin()] ** 2 * np.exp(-(x**2) @ omega / 2)
    squared *= (
        (omega / (2 * np.pi)).prod() ** 0.5 * 2 * np.pi * 1.3 * (2.6 if len(omega) > 2 else 1)
    )
    found = fb.pair_distribution(fb.System(2, 0, len(omega), frequencies=frequencies), 60, 1.3)
    assert found["up-up"] == pytest.approx(squared.mean(), abs=4e-3 * squared.std())


@pytest.mark.long
def test_the_exact_pairs_in_a_field_against_the_sampler(cli):
    dot = "--up 2 --down 1 --frequencies 1,1.4 --field 0.8 --interaction harmonic:strength=0.1"
    (row,) = cli(f"check {dot} --tau 2 --steps 3 --seed 1 --sweeps 2000 --format json").rows()
    assert 1 < row["pair_distribution_sigmas"] < 4.5
    assert 1 < row["density_sigmas"] < 4.5
