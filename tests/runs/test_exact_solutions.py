"""`solve` on solvable systems: their densities, fields and statistics, in files and studies."""

from fractions import Fraction
from itertools import combinations, combinations_with_replacement, pairwise
from math import factorial, gamma, inf, pi
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.integrate import quad
from scipy.special import eval_genlaguerre

import fermibeads as fb


def averages(function, edges, dim):
    """Over each bin, by quadrature."""
    masses = [quad(lambda r: function(r) * r ** (dim - 1), *own)[0] for own in pairwise(edges)]
    return dim * np.array(masses) / np.diff(edges**dim)


def by_states(n, tau, field, choose):
    """The energy and density of n particles in a plane, from their Fock-Darwin states."""
    w, top = (1 + field**2 / 4) ** 0.5, 14
    states = [(k, m) for k in range(top // 2) for m in range(-top, 3 * top)]
    levels = np.array([(2 * k + abs(m) + 1) * w - field * m / 2 for k, m in states])
    filled = np.array(list(choose(np.argsort(levels)[:45], n)))
    energies = levels[filled].sum(axis=1)
    above = energies - energies.min()
    weights = 1.0 * (above < 1e-9) if tau == inf else np.exp(-tau * above)
    weights /= weights.sum()
    occupied = np.bincount(filled.ravel(), np.repeat(weights, n))
    k, m = abs(np.array(states)[np.flatnonzero(occupied)]).T
    norms = occupied[occupied > 0] * [
        factorial(a) / factorial(a + b) for a, b in zip(k, m, strict=True)
    ]

    def density(r):
        x = w * r * r
        return w / pi * np.exp(-x) * norms @ (x**m * eval_genlaguerre(k, m, x) ** 2)

    return weights @ energies, density


@pytest.mark.parametrize("tau", [6, inf])
@pytest.mark.parametrize("statistics", ["fermi", "bose"])
@pytest.mark.parametrize(
    ("n", "field"), [(2, 0), (3, 0.8), (3, 1.5)]
)  # the first and last are open
def test_energy_and_density_are_those_of_the_states(n, field, statistics, tau):
    choose = combinations if statistics == "fermi" else combinations_with_replacement
    energy, density = by_states(n, tau, field, choose)
    answer = fb.solve(fb.System(n, field=field), tau, statistics=statistics)
    found = answer.density["up"]
    assert answer.energy.mean == pytest.approx(energy, rel=1e-12)
    assert found.mean == pytest.approx(averages(density, found.edges, 2), rel=1e-10, abs=1e-12)
    assert not found.error.any()


@pytest.mark.parametrize("tau", [1e-6, 2, inf])
@pytest.mark.parametrize("dim", [1, 2, 3, 5])
def test_a_harmonic_pair_has_the_gaussian_of_its_two_motions(dim, tau):
    variance = sum(1 / (4 * w * np.tanh(tau * w / 2)) for w in (1, 0.5))
    answer = fb.solve(fb.System(1, 1, dim, fb.Harmonic(frequency=0.5)), tau)

    def density(r):
        return np.exp(-r * r / (2 * variance)) / (2 * pi * variance) ** (dim / 2)

    for found in answer.density["up"], answer.density["down"]:
        assert found.mean == pytest.approx(averages(density, found.edges, dim), rel=1e-10, abs=0)
        volumes = pi ** (dim / 2) / gamma(dim / 2 + 1) * np.diff(found.edges**dim)
        assert found.mean @ volumes == pytest.approx(1, abs=1e-12)


def test_a_density_is_stored_and_drawn(cli):
    cli("solve --up 2 --down 1 --tau 2 --tau inf --output a.nc")
    stored = xr.load_dataset("a.nc", group="points/1").density_down.values
    edges = fb.load("a.nc")[1].density["down"].edges
    assert stored == pytest.approx(averages(lambda r: np.exp(-r * r) / pi, edges, 2), rel=1e-10)
    assert len(fb.plot.density(fb.load("a.nc"), Figure().add_subplot()).lines) == 4


def test_a_costly_density_is_not_stored_but_found_when_it_is_read(monkeypatch):
    monkeypatch.setattr("fermibeads.runs.netcdf.DENSITY_SECONDS", 1e-9)
    fb.save(answer := fb.solve(fb.System(3), 2), "a.nc")
    assert not xr.load_dataset("a.nc", group="points/0")
    assert np.array_equal(fb.load("a.nc")[0].density["up"].mean, answer.density["up"].mean)


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        ("-n 5000", "would take minutes"),
        ("-n 500", "would take minutes"),
        ("-n 500 --frequencies 1,2", "would take minutes"),
    ],
)
def test_without_a_density_the_energy_is_saved_and_the_picture_says_why(cli, system, cause):
    assert cli(f"solve {system} --tau inf --output a.nc").code == 0
    said = cli("plot a.nc --kind density --output a.png")
    assert (said.code, cause in said.err, fb.load("a.nc")[0].density) == (2, True, {})


@pytest.mark.parametrize(
    ("options", "columns"),
    [
        ("--field 0 --statistics xi=-1", set()),
        ("--frequencies 1,2", {"frequencies"}),
        ("--field 1", {"field"}),
        ("--statistics bose", {"statistics"}),
    ],
)
def test_only_an_unusual_trap_field_or_statistics_has_a_column(cli, options, columns):
    cli(f"solve -n 2 --tau 1 {options} --output a.nc")
    assert {"frequencies", "field", "statistics"} & set(xr.load_dataset("a.nc")) == columns


def test_a_resumed_file_keeps_its_exact_field_and_its_statistics(cli):
    """At the field 8/3 the modes are 3 and 1/3."""
    cli("solve -n 2 --tau 1 --field 8/3 --statistics xi=1/3 --output a.nc")
    (row,) = cli("resume a.nc --seconds 5 --format json").rows()

    def z(tau):
        once, twice = (1 / (4 * np.sinh(1.5 * t) * np.sinh(t / 6)) for t in (tau, 2 * tau))
        return once**2 + twice / 3

    assert row["energy"] == pytest.approx(-z(1 + 1e-20j).imag / 1e-20 / z(1), rel=1e-13)
    assert (row["field"], row["statistics"]) == (8 / 3, "xi=1/3")
    (again,) = fb.runs.netcdf.read_runs("a.nc")
    assert again.plan.system.field == Fraction(8, 3)


def test_a_study_tells_fields_and_statistics_apart(cli):
    text = 'method = "solve"\nn = 2\ntau = inf\nfield = "0:1.5:2"\nstatistics = ["fermi", "bose"]\n'
    Path("s.toml").write_text(text)
    rows = cli("study s.toml --format json").rows()
    wanted = [(0, "fermi", 3), (0, "bose", 2), (1.5, "fermi", 3), (1.5, "bose", 2.5)]
    assert [(row["field"], row["statistics"], row["energy"]) for row in rows] == wanted
    assert "4 finished, 0 to run" in cli("study s.toml").err
    assert {"field", "statistics", "bose"} <= set(cli("show s.runs").out.split())
    assert (
        cli("show s.toml --only field=3/2 --only statistics=xi=1 --format json").rows() == rows[3:]
    )
    results = fb.load("s.runs")
    assert [own.energy.mean for own in results.where(field=0, statistics="fermi")] == [3]
    labels = fb.plot.temperature(results, Figure().add_subplot()).get_legend_handles_labels()[1]
    assert len(set(labels)) == 4
    grid = fb.Grid(fb.System(2, field=1.5), inf, method="solve", statistics=1)
    assert fb.study(grid, "s.runs")[0].row()["seed"] == rows[3]["seed"]  # the same file


def test_each_trap_of_a_study_goes_with_the_dim_that_it_fits():
    text = 'method = "solve"\nn = 1\ntau = inf\ndim = [2, 3]\nfrequencies = '
    Path("s.toml").write_text(text + '[[1, 1, 4], "1,2", [1, 3]]')
    assert [(r["dim"], r["energy"]) for r in fb.study("s.toml").rows()] == [
        (2, 1.5),
        (2, 2),
        (3, 3),
    ]
    for traps, cause in ("[1, 2]", "dim = 3 has no trap"), ("[[1], [1, 2], [1, 2, 3]]", "never 1"):
        Path("s.toml").write_text(text + traps)
        with pytest.raises(fb.InputError, match=cause):
            fb.study("s.toml")


def test_what_cannot_be_sampled_is_refused(cli):
    words = "solve -n 2 --interaction coulomb:trap=1 --statistics bose"
    said = [cli(f"{words} {rest}") for rest in ("--tau 2 --field 1", f"--tau {inf}")]
    solved = 'method = "solve"\ninteraction = ["none", "coulomb:trap=1"]'
    for rest in "tau = 2\nfield = 1", f"tau = 2\nfield = 1\n{solved}", f"tau = [2, inf]\n{solved}":
        Path("s.toml").write_text(f'n = 2\nstatistics = "bose"\n{rest}')
        said.append(cli("study s.toml"))
    assert [(own.code, "only" in own.err and "fermions" in own.err) for own in said] == [
        (2, True)
    ] * 5
