"""Energies are even in the field, and a number never has a unit that nobody meant."""

from math import hypot

import numpy as np
import pytest
from scipy import constants as si
from two_body import level_in_a_field

import fermibeads as fb
from fermibeads.runs.addition import first_points, spectrum_of
from fermibeads.runs.inputs import planned

pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
INAS = "--material inas --trap 3meV"
FREE = f"{INAS} --interaction none --format json"
BOHR = si.value("Bohr magneton") / (si.milli * si.e)  # in meV per tesla
ODD = "field", "field_tesla", "magnetisation", "magnetisation_bohr"


def test_the_gap_is_that_of_fock_darwin_and_zeeman_at_either_sign(cli):
    half = 2 * BOHR / 0.0229  # of the cyclotron energy
    expected = hypot(3, half) - half - 14.9 * 2 * BOHR
    rows = cli(f"gap {FREE} --field -2T:2T:2").rows()
    assert [row["gap_mev"] for row in rows] == pytest.approx([expected] * 2, rel=1e-8)


@pytest.mark.parametrize(
    "words",
    [
        "thermo --up 3 --down 1 --temperature 9K",
        "thermo --up 1 --down 2 --temperature 9K --unit meV --digits 20",
        "energy --up 3 --down 1 --temperature 9K",
        "density -n 2 --temperature 9K -r 10nm",
        "solve --up 3 --down 1 --temperature 9K --thermodynamics",
        "solve --up 3 --down 1 --temperature 0K",
        "solve -n 2 --temperature 0K --angular-momentum 3",
        "addition --electrons 4",
        "addition --electrons 3 --temperature 9K",
    ],
)
def test_exact_energies_are_even_and_the_magnetisation_is_odd(words, cli):
    for up, down in zip(
        *(cli(f"{words} {FREE} --field {b}T").rows() for b in (2, -2)), strict=True
    ):
        for name in set(up) - {"seed", "seconds", "unit", "material"}:
            if isinstance(up[name], float) or "--digits" in words:
                expected = float(up[name]) * (-1 if name in ODD else 1)
                assert float(down[name]) == pytest.approx(expected, abs=1e-7), name


def test_the_magnetisation_is_the_slope_of_the_free_energy_and_0_at_no_field(cli):
    words = f"thermo --up 3 --down 1 {FREE} --temperature 9K"
    below, row, above = cli(f"{words} --field -1.0001T:-0.9999T:3").rows()
    slope = (above["free_energy"] - below["free_energy"]) / (above["field"] - below["field"])
    assert row["magnetisation"] == pytest.approx(-slope, rel=1e-6)
    assert cli(f"{words} --field 0").rows()[0]["magnetisation"] == pytest.approx(0, abs=1e-12)


def test_a_run_at_a_negative_field_mirrors_the_exact_values_at_a_positive_one(cli):
    words = f"-n 2 {FREE} --temperature 20K"
    (exact,) = cli(f"thermo {words} --field 1T").rows()
    (row,) = cli(f"sample {words} --field -1T --steps 3 --seed 1 --sweeps 200").rows()
    for name, value in ("hamiltonian", exact["energy"]), ("magnetisation", -exact["magnetisation"]):
        assert abs(row[name] - value) < 4 * row[f"{name}_error"] + 1e-9 < 0.1


def test_a_study_is_even_too(tmp_path):
    (path := tmp_path / "dot.toml").write_text(
        'method = "solve"\nn = 1\nmaterial = "inas"\ntrap = "3meV"\nfield = ["-2T", 0, "2T"]\n'
        "tau = inf"
    )
    lowest = hypot(3, 2 * BOHR / 0.0229) - 14.9 * BOHR
    energies = [3 * result.energy.mean for result in fb.study(path)]
    assert energies == pytest.approx([lowest, 3, lowest], rel=1e-8)
    assert len(fb.load(path).where(field=str(fb.load(path)[0].row()["field"]))) == 1


@pytest.mark.parametrize("fields", ["-3T:3T:4", "-3T:-1T:2", "-3T:1T:3"])
def test_a_scan_of_a_coulomb_dot_takes_fields_of_either_sign(fields):
    """The states of GaAs cross at 1.6176 T."""

    def level(field, turning):
        return level_in_a_field(1.9880643, field, turning) - turning % 2 * 0.44 * 0.067 * field / 2

    dot = fb.System(1, 1, material="gaas", trap="3meV")
    units = dot.units
    (point,) = first_points(dot, units.fields(fields), [np.inf], (2, 2), 1, {})
    rows = [fb.mc.to_the_end(planned(point)).values]
    spectrum = spectrum_of(rows)
    assert [row["field"] for row in spectrum] == list(map(float, units.fields(fields)))
    for row in spectrum:
        lowest = min(level(abs(row["field"]), turning) for turning in range(4))
        assert abs(row["energy"] - lowest) < 3 * row["energy_error"] < 0.01
    assert spectrum[0]["transition_tesla"] == pytest.approx(-1.6176, abs=0.016)
    assert spectrum[0]["zeeman_mev"] == pytest.approx(-0.44 * 3 * BOHR)
    fine = [row["field"] for row in spectrum_of(rows, everywhere=True)]
    assert (fine[0], fine[-1]) == (spectrum[0]["field"], spectrum[-1]["field"])
    assert 0 < min(np.diff(fine)) < max(np.diff(fine)) < 0.01


@pytest.mark.parametrize(
    ("words", "quoted"),
    [
        ("thermo --tau 1 --field 0T:2:3", "a unit in '0T' but none in '2'"),
        ("thermo --tau 1 --field 2:0T:3", "a unit in '0T' but none in '2'"),
        ("thermo --temperature 0K:4:3", "a unit in '0K' but none in '4'"),
        ("thermo --temperature 4K --temperature 5", "a number and a unit, as in 30K, not '5'"),
        ("thermo --tau 1 --field 2", "needs a unit, as in 2T"),
        ("thermo --tau 1 --field 0:2:3", "needs a unit, as in 2T"),
        ("density --tau 1 -r 10nm -r 20", "a unit in '10nm' but none in '20'"),
        ("density --tau 1 --at 10nm,20", "a unit in '10nm' but none in '20'"),
        ("density --tau 1 --at 10nm,0 --at 0,20", "a unit in '10nm' but none in '20'"),
        ("solve --tau 1 --fix-at 10nm,20", "a unit in '10nm' but none in '20'"),
        ("thermo --tau 1 --confinement double-well:a=0nm:30:3", "a unit in '0nm'"),
        ("thermo --tau 1 --confinement ring:height=9meV,width=20", "none in '20'"),
        ("thermo --tau 1 --field 0:8T:0.5", "not '0:8T:0.5'"),
        ("thermo --temperature 4K:-1K:3", "positive, not '-1K'"),
        ("thermo --temperature 1e-300K", "not '1e-300K'"),
        ("density --tau 1 -r -10nm", "not '-10nm'"),
        ("density --tau 1 --at 1m,0", "not '1m'"),
        ("thermo --tau 1 --confinement double-well:a=-30nm", "not '-30nm'"),
        ("thermo --tau 1 --confinement double-well:a=300m", "not '300m'"),
        ("thermo --tau 1 --confinement ring:height=1e9eV,width=9nm", "not '1e9eV'"),
    ],
)
def test_a_refusal_quotes_what_was_typed(words, quoted, cli):
    result = cli(f"{words} -n 2 {FREE}")
    assert (result.code, result.out) == (2, "")
    assert quoted in result.err


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('tau = 1\nfield = ["1T", 2]', "needs a unit, as in 2T"),
        ("tau = 1\nfield = 0.5", "needs a unit, as in 0.5T"),
        ('tau = 1\nfield = "0T:2:3"', "none in '2'"),
        ('temperature = "0K:4:3"', "none in '4'"),
        ('temperature = ["4K", "5"]', "a number and a unit"),
        ('tau = 1\nfix_at = ["10nm", 20]', "none in '20'"),
        ('tau = 1\ninteraction = "coulomb:trap=0.28"', "another trap than --trap '3meV'"),
    ],
)
def test_a_study_file_has_the_same_refusals(lines, cause, tmp_path):
    (path := tmp_path / "dot.toml").write_text(
        f'method = "solve"\nn = 2\nmaterial = "gaas"\ntrap = "3meV"\n{lines}'
    )
    with pytest.raises(fb.InputError, match=cause):
        fb.study(path)


def test_a_dot_has_one_trap(cli):
    words = "solve -n 1 --tau inf --interaction coulomb:trap=0.28 --format json --trap"
    result = cli(f"{words} 0.1hartree")
    assert (result.code, result.out) == (2, "")
    assert "'coulomb:trap=0.28' has another trap than --trap '0.1hartree'" in result.err
    (row,) = cli(f"{words} 280mHa").rows()
    assert row["energy_mev"] == pytest.approx(27211.386 * row["energy_hartree"])
