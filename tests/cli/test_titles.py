"""A table names its system, and leads with laboratory units."""

from math import inf

import pytest
from scipy import constants

import fermibeads as fb

FREE = "--material gaas --trap 3meV --interaction none"
PAIR = "up = 2, down = 0, dim = 2"
pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")


@pytest.fixture(autouse=True)
def page(monkeypatch, tmp_path):
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("words", "title"),
    [
        (
            "solve --up 3 --down 3 --trap 3meV --temperature 4K",
            "up = 3, down = 3, dim = 2, interaction = none, trap_mev = 3",
        ),
        (
            "thermo -n 2 --tau 1 --field 0:1:2 --statistics bose",
            f"{PAIR}, interaction = none, statistics = bose",
        ),
        (
            "energy -n 2 --tau 1 --field 2",
            f"{PAIR}, field = 2, interaction = none, propagator = exact, steps = 1",
        ),
        (
            "density -n 2 --tau 1 -r 0 --propagator pa --steps 3",
            f"{PAIR}, interaction = none, propagator = pa, steps = 3",
        ),
        (
            "optimize -n 2 --propagator pa --tau 1:3 --interaction harmonic:strength=1",
            f"{PAIR}, interaction = harmonic:strength=1",
        ),
        (
            f"addition --electrons 2 {FREE} --field 2T",
            "dim = 2, field_tesla = 2, interaction = none, trap_mev = 3, material = gaas",
        ),
        (
            "gap --confinement double-well:a=2,tilt=0:1:2 --dim 1 --interaction none",
            "dim = 1, confinement = double-well:a=2, interaction = none",
        ),
        (
            "levels -n 1 --dim 1 --confinement ring:height=1:2:2,width=2 --interaction none",
            "up = 1, down = 0, dim = 1, confinement = ring:width=2, interaction = none",
        ),
    ],
)
def test_a_table_names_its_system_and_csv_does_not(words, title, cli):
    assert cli(words).out.splitlines()[0] == title
    assert " = " not in cli(f"{words} --format csv").out


@pytest.mark.parametrize("field", ["-2", "0.5"])
@pytest.mark.parametrize(
    "words",
    [
        "thermo -n 2 --tau 1",
        "energy -n 2 --tau 1",
        "density -n 2 --tau 1 -r 0",
        "pair-distribution -n 2 --tau 1 -r 1",
        "solve -n 2 --tau 1",
        "levels -n 2",
        "addition --electrons 2",
        "gap",
    ],
)
def test_every_title_has_the_field_in_tesla_that_was_typed(words, field, cli):
    assert f" field_tesla = {field}," in cli(f"{words} {FREE} --field {field}T").out


@pytest.mark.parametrize("fields", ["0:1T:2", "1T:2T:2", "-1T:1T:2"])
def test_a_search_over_fields_names_none_of_them_in_its_title(fields, cli):
    result = cli(f"addition --electrons 2 --material gaas --trap 3meV --field {fields}")
    assert "field_tesla = " not in result.out
    assert "include the Zeeman energy" in result.err


def test_what_varies_is_a_column_and_not_in_the_title(cli):
    cli("solve -n 2 --tau 1 --output a.nc")
    cli("solve -n 3 --tau 1 --trap 3meV --output b.nc")
    title, *lines = cli("show a.nc b.nc").out.splitlines()
    assert title == "down = 0, dim = 2, interaction = none"
    assert {"up", "trap_mev", "energy"} <= set(" ".join(lines).split())


@pytest.mark.parametrize(
    ("words", "leading"),
    [
        ("gap --field 0:4T:9", "field_tesla gap_mev singlet_mev triplet_mev"),
        ("energy -n 2 --temperature 1K:9K:9", "temperature_kelvin hamiltonian_mev"),
        ("density -n 2 --temperature 4K -r 0:8nm:9", "temperature_kelvin r_nm up_per_nm2"),
    ],
)
def test_laboratory_units_lead_and_the_table_is_one_block(words, leading, cli):
    lines = [line for line in cli(f"{words} {FREE}").out.splitlines() if " = " not in line]
    assert " ".join(lines[0].split()).startswith(leading)
    assert len(lines) == 1 + 9
    assert max(map(len, lines)) <= 100


@pytest.mark.parametrize("command", ["gap", "levels -n 1 --count 1"])
@pytest.mark.parametrize(
    ("confinement", "column", "typed"),
    [
        ("double-well:a=20nm:30nm:2", "a_nm", ["20", "30"]),
        ("ring:height=3meV:6meV:2,width=20nm", "height_mev", ["3", "6"]),
    ],
)
def test_a_scanned_parameter_leads_as_it_was_typed(
    command, confinement, column, typed, cli, monkeypatch
):
    monkeypatch.setenv("COLUMNS", "300")
    lines = cli(f"{command} {FREE} --dim 1 --confinement {confinement}").out.splitlines()
    assert [line.split()[0] for line in lines[1:]] == [column, *typed]


def test_the_gaps_of_two_kinds_of_dot_share_a_table(cli):
    cli(f"gap {FREE} --dim 1 --confinement double-well:a=20nm --output a.nc")
    cli(f"gap {FREE} --dim 1 --output b.nc")
    well, harmonic = cli("show a.nc b.nc --gap --format json").rows()
    assert (well["a_nm"], harmonic["a"], harmonic["gap_mev"]) == (20, None, pytest.approx(3))


def test_a_picture_of_a_scan_names_the_confinement():
    dots = [fb.System(n, 2 - n, 1, confinement=fb.DoubleWell(a)) for n in (1, 2) for a in (1, 2)]
    assert "double well" in fb.plot.gap([fb.solve(dot, inf) for dot in dots]).get_title()
    assert "double well" in fb.plot.levels([fb.levels(dot)[0] for dot in dots[2:]]).get_title()


def test_show_tells_the_gap_to_the_next_level_from_that_of_the_triplet(cli):
    cli("gap --interaction coulomb:strength=1 --field 1 --output a.nc")
    assert "needs --gap" in cli("show a.nc").err
    assert not cli("show a.nc --gap").err


def test_the_magnetisation_in_bohr_magnetons_is_the_slope_of_the_free_energy(cli):
    rows = cli(f"thermo -n 2 {FREE} --temperature 8K --field 0.999T:1.001T:3 --format json").rows()
    slope = (rows[2]["free_energy_mev"] - rows[0]["free_energy_mev"]) / 0.002
    magneton = 1000 * constants.value("Bohr magneton in eV/T")
    assert rows[1]["magnetisation_bohr"] == pytest.approx(-slope / magneton, rel=1e-5)


def test_trap_units_follow_where_there_is_room(cli):
    lines = cli(f"solve -n 1 {FREE} --temperature 0K").out.splitlines()[1:]
    cells = {line.split()[0]: line.split()[-1] for line in lines}
    assert list(cells)[:3] == ["temperature_kelvin", "field_tesla", "energy_mev"]
    assert (cells["energy_mev"], cells["energy"], cells["unit"]) == ("3", "1", "trap")
