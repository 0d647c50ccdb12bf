"""The exact density and pair distribution."""

from dataclasses import replace
from fractions import Fraction
from math import comb, gamma, pi

import numpy as np
import pytest
import quadratic
from hypothesis import given
from oracles import error, seeded
from references import label, table

import fermibeads as fb
from fermibeads.strategies import propagators, statistics, systems, times


@pytest.mark.parametrize("row", table("distributions"), ids=label)
def test_reference_rows(row):
    pairs = None if row["frequency"] == "1" else fb.Harmonic(frequency=Fraction(row["frequency"]))
    system = fb.System(int(row["up"]), int(row["down"]), int(row["dim"]), pairs)
    point = system, Fraction(row["tau"]), Fraction(row["r"]), row["propagator"]
    options = {"steps": int(row["steps"]), "digits": 25}
    found = fb.density(*point, **options) | fb.pair_distribution(*point, **options)
    for kind, name in ("up", "density_up"), ("up-up", "pairs_up_up"), ("up-down", "pairs_up_down"):
        if float(row[name]):
            assert error(found[kind], row[name]) < 10 ** (2 - len(row[name].strip("0.")))
        else:
            assert kind not in found


@pytest.mark.parametrize(("n", "tau"), [(21, 5), (4, 3)])
def test_against_sums_over_orbitals(n, tau):
    for r in 0.05, 1.0, 2.5:
        found = fb.density(fb.System(n), tau, r) | fb.pair_distribution(fb.System(n), tau, r)
        assert list(found.values()) == pytest.approx(quadratic.by_orbitals(n, tau, r), rel=1e-11)


def test_the_tail_and_the_hole_keep_their_digits():
    """When cold, three have (1 + 2 r^2) exp(-r^2) / pi. Two: r^3 exp(-r^2/2) / 2."""
    tail = fb.density(fb.System(3), 3000, 20)["up"]
    assert tail == pytest.approx(801 * np.exp(-400) / pi, rel=1e-13)
    hole = fb.pair_distribution(fb.System(2), 200, [0, 1e-30])["up-up"]
    assert hole.tolist() == [0, pytest.approx(0.5e-90, rel=1e-13)]


def radial_moments(values, r, widths, dim):
    surface = 2 * pi ** (dim / 2) / gamma(dim / 2) * r ** (dim - 1) if dim else 1
    return [widths * surface * r**power @ values for power in (0, 2)]


@seeded(12)
@given(systems(4).filter(lambda own: own.n > 1), times(1, 4), statistics(), propagators(3))
def test_norms_and_second_moments(system, tau, xi, propagator):
    """sum_{i<j} r_ij^2 = n sum r_i^2 - n^2 R^2, and the centre of mass is a single particle."""
    nodes, widths = np.polynomial.legendre.leggauss(130)
    r, options = (nodes + 1) ** 2 * 12, {"steps": 2, "statistics": xi}
    widths, one = widths * 24 * (nodes + 1), fb.System(1, dim=system.dim)

    def moments(function, system, dim):
        found = function(system, tau, r, propagator, **options)
        return np.array([radial_moments(values, r, widths, dim) for values in found.values()]).T

    counts, squares = moments(fb.density, system, system.dim)
    pairs, distances = moments(fb.pair_distribution, system, 0)
    assert counts == pytest.approx(system.species, rel=1e-9)
    kinds = comb(system.up, 2), system.up * system.down, comb(system.down, 2)
    assert pairs == pytest.approx([count for count in kinds if count], rel=1e-9)
    centre = moments(fb.density, one, system.dim)[1].item()
    assert distances.sum() == pytest.approx(system.n * (squares.sum() - centre), rel=1e-8)


@pytest.mark.parametrize(("field", "xi"), [(0, -1), (0.8, -1), (-2, 0.4)])
def test_the_density_at_points_has_the_moments_of_hellmann_and_feynman(field, xi):
    """d F / d omega_d = omega_d <sum x_d^2>."""
    axes, h = [Fraction(1), Fraction(3, 2)], Fraction(1, 10**6)
    system = fb.System(3, 1, 2, fb.Harmonic(strength=0.05), frequencies=axes, field=field)
    points = np.stack(np.meshgrid(*[np.arange(0.15, 7, 0.3)] * 2), axis=-1)
    density = sum(fb.density(system, 2, at=points, statistics=xi).values()) * 0.6**2
    assert density.sum() == pytest.approx(4, rel=1e-10)
    for d, unit in enumerate(np.eye(2, dtype=int).astype(object)):
        nudged = (replace(system, frequencies=list(axes + s * h * unit)) for s in (1, -1))
        more, less = (fb.thermo(own, 2, statistics=xi).free_energy for own in nudged)
        slope = (more - less) / (2 * h)
        assert (density * points[..., d] ** 2).sum() == pytest.approx(slope / axes[d], rel=1e-7)


def test_the_commands(cli):
    system = (
        "--up 3 --down 2 --interaction harmonic:frequency=0.7 --propagator pa --steps 3 --tau 3"
    )
    rows = cli(f"density {system} --r 0:1:2 --digits 20 --format json").rows()
    assert list(rows[1]) == ["tau", "r", "up", "down", "unit"]
    assert rows[1]["up"] == "0.25746236790210929455"
    (row,) = cli(f"pair-distribution {system} --r 1 --format json").rows()
    assert row["up-down"] == pytest.approx(1.9333737301678195041, rel=1e-15)
    (row,) = cli("density -n 1 --frequencies 1,4 --tau 99 --at -1,0.5 --format json").rows()
    assert (row["x"], row["y"], row["up"]) == (-1, 0.5, pytest.approx(2 / pi * np.exp(-2)))
    assert "--at" in cli("density -n 1 --frequencies 1,4 --tau 9 --r 1").err


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fb.density(fb.System(3), 2, -1), "from 0"),
        (lambda: fb.density(fb.System(3), [1, 2], 1), "tau must be a real number"),
        (lambda: fb.density(fb.System(3, frequencies=(1, 2)), 2, [0, 1, 2]), "points of 2"),
        (lambda: fb.density(fb.System(3, interaction=fb.Coulomb(1)), 2, 1), "no exact answer"),
        (lambda: fb.density(fb.System(3), 2, at=[0, 1, 2]), "at must be points of 2"),
        (lambda: fb.density(fb.System(3), 2), "either radii"),
        (lambda: fb.density(fb.System(3), 2, 1, at=[0, 1]), "either radii"),
        (lambda: fb.density(fb.System(2000), 2, 1), "at most 1000"),
        (lambda: fb.density(fb.System(100), 1e6, 1), "lower tau"),
        (
            lambda: fb.pair_distribution(fb.System(2, 0, 3, frequencies=(1, 2, 3)), 2, 1e4),
            "too far out",
        ),
        (lambda: fb.pair_distribution(fb.System(1), 2, 1), "two particles"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(fb.InputError, match=cause):
        call()


@pytest.mark.parametrize("field", [0, 1])
def test_points_are_points_in_any_trap(field):
    """One cold particle fills a Gaussian, whose frequency in the plane is sqrt(1 + field^2 / 4)."""
    points, omega = np.array([[0.5, 1, 2], [0, -1, 0]]), (1 + field**2 / 4) ** 0.5
    exact = omega / pi**1.5 * np.exp(-(points**2) @ [omega, omega, 1])
    system = fb.System(1, dim=3, field=field)
    assert fb.density(system, 90, at=points)["up"] == pytest.approx(exact, rel=1e-13)
    assert fb.density(system, 90, at=points[0])["up"] == pytest.approx(exact[0], rel=1e-13)


def test_radii_are_not_taken_for_a_point_in_silence():
    system = fb.System(3, dim=3, field=1)
    with pytest.warns(UserWarning, match="r is read as points, not as radii: give them as at"):
        found = fb.density(system, 2, [0.5, 1, 2])
    assert found == fb.density(system, 2, at=[0.5, 1, 2])
