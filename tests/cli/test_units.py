"""Expected values are CODATA's published conversion factors."""

from decimal import Decimal, localcontext

import pytest

MEV_PER_KELVIN = 8.617333262e-2


def test_trap_and_temperature_stand_for_tau(cli):
    (lab,) = cli("thermo -n 6 --trap 3meV --temperature 30K --unit meV --format json").rows()
    (trap,) = cli(f"thermo -n 6 --tau {3 / (30 * MEV_PER_KELVIN)} --format json").rows()
    assert (lab.pop("unit"), trap.pop("unit"), lab.pop("temperature_kelvin")) == ("meV", "trap", 30)
    scaled = {name: 3 * trap[name] for name in ("energy", "free_energy", "ground_energy")}
    assert lab == pytest.approx(trap | scaled, rel=1e-9)


@pytest.mark.parametrize(
    ("typed", "unit", "one_ev"),
    [
        ("k", "K", 1.160451812e4),
        ("Hartree", "hartree", 3.6749322176e-2),
        ("Ry", "rydberg", 7.3498644351e-2),
        ("thz", "THz", 2.417989242e2),
        ("1/cm", "cm-1", 8.065543937e3),
        ("J", "J", 1.602176634e-19),
        ("\N{MICRO SIGN}eV", "ueV", 1e6),
        ("MeV", "MeV", 1e-6),
    ],
)
def test_units(cli, typed, unit, one_ev):
    (row,) = cli(f"thermo -n 1 --tau 1 --trap '1 eV' --unit {typed} --format json").rows()
    assert (row["unit"], row["ground_energy"]) == (unit, pytest.approx(one_ev, rel=1e-9, abs=0))


def test_errors_are_in_the_chosen_unit_alone(cli):
    line = "thermo -n 1 --dim 1 --confinement double-well:a=1 --tau 1 --trap 3meV --format json"
    (trap,), (kelvin,) = cli(line).rows(), cli(f"{line} --unit K").rows()
    assert not [name for name in kelvin if "mev" in name]
    in_mev = kelvin["energy_error"] * MEV_PER_KELVIN
    assert in_mev == pytest.approx(3 * trap["energy_error"], rel=1e-9, abs=0)


def test_ranges_are_even_in_temperature_and_digits_survive(cli):
    line = "thermo -n 1 --trap 2K --temperature 500mK:1.5K:3 --unit meV --digits 40 --format json"
    rows = cli(line).rows()
    assert [float(row["temperature_kelvin"]) for row in rows] == [0.5, 1, 1.5]
    with localcontext(prec=60):  # one particle in two dimensions has the energy coth(tau / 2)
        growth, kelvin = Decimal(2).exp(), Decimal("1.380649e-20") / Decimal("1.602176634e-19")
        assert rows[1]["energy"] == f"{2 * kelvin * (growth + 1) / (growth - 1):.40g}"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "either --tau"),
        ("--tau 1 --trap 3meV --temperature 3K", "either --tau"),
        ("--temperature 3K", "needs --trap"),
        ("--tau 1 --unit meV", "needs --trap"),
        ("--trap 3 --temperature 3K", "a number and a unit"),
        ("--trap 3MEV --temperature 3K", "write meV or MeV"),
        ("--trap 3,5meV --temperature 3K", "decimal comma"),
        ("--trap 3meV --temperature 20C", "unknown unit"),
        ("--trap 3meV --temperature 0K", "must be positive"),
        ("--trap 3meV --temperature 1:5:3K", "first:last:count"),
    ],
)
def test_refusals(cli, options, cause):
    result = cli(f"thermo -n 2 {options}")
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err
