"""One potential in the layouts that other programs save, and what a file may leave unsaid."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import constants as si

import fermibeads as fb

X, Y = np.linspace(-100, 100, 11), np.linspace(-80, 80, 9)
GAAS = "--material gaas --trap 3meV --interaction none"
KINETIC = si.hbar**2 / (0.067 * si.m_e) / (si.milli * si.e * si.nano**2)  # in meV nm^2
GROUND = ((KINETIC * 0.008) ** 0.5 + (KINETIC * 0.016) ** 0.5) / 2 - 0.0125**2 / 0.016
COMSOL = "Model", "dot.mph", "Date", '"Mar 3 2026, 10:00"', "Nodes", "99", "Length unit", "nm"


def potential(x, y):
    return 0.004 * x**2 + 0.008 * y**2 + 0.0125 * x


GRID = np.array(np.meshgrid(X, Y, indexing="ij"))
ROWS = np.c_[GRID.reshape(2, -1).T, potential(*GRID).ravel()]
VOLTS, HEADINGS = ROWS * [1, 1, -1e-3], ["x (nm)", "y (nm)", "potential (meV)"]


def text(head, rows=ROWS, mark=",", point="."):
    lines = (mark.join(f"{x:.12g}".replace(".", point) for x in row) for row in rows)
    return "\n".join([head, *lines, ""])


def comsol(mark):
    return "".join(f"% {k}{mark}{v}\n" for k, v in zip(COMSOL[::2], COMSOL[1::2], strict=True))


def frame(**options):
    return pd.DataFrame(ROWS, columns=HEADINGS).to_csv(**options)


def formatted(numbers, mark, swap=False):
    """The potential in ueV, above 1000 everywhere, as a spreadsheet saves formatted cells."""
    lines = (f'{x:g}{mark}{y:g}{mark}"{1e3 * v + 2000:{numbers}}"' for x, y, v in ROWS)
    body = "\n".join(lines).translate(str.maketrans(",.", ".,") if swap else {})
    return mark.join(["x (nm)", "y (nm)", "V (ueV)"]) + "\n" + body


SWEEP = text("x (nm),y (nm),V (V) @ Vg=1,V (V) @ Vg=2", np.c_[VOLTS, 2 * VOLTS[:, 2]])
FORTRAN = "\n".join(" ".join(f"{x:.9E}".replace("E", "D") for x in row) for row in ROWS)
NEXTNANO = text("x[nm]   y[nm]   Gamma[eV]   HH[eV]", np.c_[ROWS / [1, 1, 1e3], ROWS[:, 2]], "   ")
TEXTS = {
    "clean.csv": text(",".join(HEADINGS)),
    "comsol.csv": text(comsol(",") + "% X,Y,V (V)", VOLTS).replace("\n", "\r\n"),
    "comsol.txt": text(comsol(":     ") + "% x         y         V (V)", VOLTS, "   "),
    "title.csv": text("2D potential of the dot,,\n" + ",".join(HEADINGS)),
    "titles.csv": text("Potential against x and y\n\n2 wells\n" + ",".join(HEADINGS)),
    "savetxt.txt": text("# " + ",".join(HEADINGS), mark=" "),
    "savetxt.csv": text("# " + " ".join(HEADINGS)),
    "pandas-spaces.txt": frame(sep=" ", index=False),
    "pandas-index.tsv": frame(sep="\t"),
    "quoted-commas.csv": frame(decimal=",", index=False),
    "semicolons.csv": text("sep=;\n" + ";".join(HEADINGS), mark=";", point=","),
    "spaces-in-heading.txt": text("% x (nm)   y (nm)   Electric potential (V)", VOLTS, "   "),
    "single-spaces.txt": text("x (nm) y (nm) Electric potential (V)", VOLTS, " "),
    "long-heading.csv": text("x (nm),y (nm),Potential energy (meV)"),
    "underscores.csv": text("x_nm,y_coordinate_nm,potential_energy_meV"),
    "constant-z.csv": text("% x (nm),y (nm),z (nm),V (V)", np.insert(VOLTS, 2, -50, axis=1)),
    "constant-y.csv": text("x (nm),y,z (nm),V (V)", np.insert(VOLTS, 1, 7, axis=1)),
    "nextnano.dat:column=gamma": NEXTNANO,
    "bare.csv:length=nm,energy=V": text("x,y,potential", VOLTS),
    "sweep.txt": text(comsol(":     ") + "% x         y         V (V) @ t=0", VOLTS, "   "),
    "arguments.csv": text("x (nm),y (nm),V(x,y) (meV)"),
    "comment.csv": text(",".join(HEADINGS) + "\n# grid 11 x 9"),
    "fortran.dat": "x[nm] y[nm] V[meV]\n" + FORTRAN,
    "heights.csv:column=z,energy=meV": text("x (nm),y (nm),z"),
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def energy(cli, name):
    (row,) = cli(f"thermo -n 1 {GAAS} --tau 99 --format json --confinement {name}").rows()
    return row["energy_mev"]


def refusal(cli, name):
    result = cli(f"thermo -n 1 {GAAS} --tau 99 --confinement {name}")
    assert (result.code, result.out) == (2, "")
    return " ".join(result.err.split())


@pytest.mark.parametrize("name", TEXTS)
def test_each_layout_holds_the_same_potential(name, cli):
    Path(name.partition(":")[0]).write_text(TEXTS[name], newline="")
    assert energy(cli, name) == pytest.approx(GROUND, rel=1e-7)


@pytest.mark.parametrize(
    ("content", "cause", "remedy"),
    [
        (text("x,y,potential (meV)"), "no unit for x and y:", "length=nm"),
        (text("x (nm),y (nm),potential"), "no unit for potential:", "energy=meV"),
        (text("x,y,potential"), "no unit for x and y and potential:", "length=nm,energy=meV"),
        (NEXTNANO, "x[nm], y[nm], Gamma[eV], HH[eV]", "column=Gamma"),
        (text("x (nm),y (nm),V_trap"), "no unit for V_trap:", "energy=meV"),
        (text("x (nm),y (nm),V (1)"), "no unit for V (1):", "energy=meV"),
        (text("x_1,y_1,V (meV)"), "no unit for x_1 and y_1:", "length=nm"),
        (SWEEP, "say which is the potential", "column='V (V) @ Vg=1'"),
    ],
    ids=range(8),
)
def test_what_a_file_leaves_unsaid_is_asked_for(content, cause, remedy, cli):
    Path("dot.dat").write_text(content)
    message = refusal(cli, "dot.dat")
    assert cause in message
    assert message.endswith(f"as in dot.dat:{remedy}.")
    assert energy(cli, f"dot.dat:{remedy}") == pytest.approx(GROUND, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", text("x\\y," + ",".join(map(str, Y)), np.c_[X, potential(*GRID)]), "one point"),
        ("a.csv", text("," + ",".join(map(str, Y)), np.c_[X, potential(*GRID)]), "one point"),
        ("a.csv", text("x (nm),y (nm)", ROWS[:, :2]), "needs a column for the potential"),
        ("a.csv", text(";".join(HEADINGS), mark=";") + "0;0;1,234", "decimal commas"),
        ("a.csv:column=LH", NEXTNANO, "one of x[nm], y[nm], Gamma[eV], HH[eV]"),
        ("a.csv:lenght=nm", NEXTNANO, "did you mean 'length'"),
        ("a.csv", text("Position x (nm),Position y (nm),V (meV)"), "begin with x, y and z"),
        ("a.csv", formatted(",.0f", ","), "could mean 1350 or 1.35"),
        ("a.csv", formatted(",.0f", "\t"), "could mean 1350 or 1.35"),
        ("a.csv", formatted(",.0f", ";", swap=True), "could mean 1350 or 1.35"),
        ("a.csv", formatted(",.0f", "\t", swap=True).replace("2.000", "999"), "could mean 1350"),
        ("a.csv", formatted(",.0f", ";").replace("2,000", "999"), "could mean 1350"),
        ("a.csv", formatted(",.1f", ","), "no thousands separators"),
        ("a.csv", formatted(",.1f", ";", swap=True), "no thousands separators"),
    ],
    ids=range(14),
)
def test_a_refusal_names_the_real_cause(name, content, cause, cli):
    Path("a.csv").write_text(content)
    assert cause in refusal(cli, name)


@pytest.mark.parametrize(("mark", "point"), [(",", "."), ("\t", "."), (";", ",")])
def test_three_fixed_decimals_are_not_taken_for_thousands(mark, point, cli):
    lines = (f"{x:g}{mark}{y:g}{mark}" + f"{v + 2:.3f}".replace(".", point) for x, y, v in ROWS)
    Path("a.csv").write_text("\n".join([mark.join(HEADINGS), *lines]))
    assert energy(cli, "a.csv") == pytest.approx(GROUND + 2, rel=1e-7)


def test_the_order_of_an_array_is_found_from_its_shape_or_asked_for(cli):
    np.savez("oblong.npz", x_nm=X, y_nm=Y, V_meV=potential(*np.meshgrid(X, Y)))
    assert energy(cli, "oblong.npz") == pytest.approx(GROUND, rel=1e-7)
    assert "shape (9, 11), but x has 11" in refusal(cli, "oblong.npz:order=xy")
    y = np.linspace(-80, 80, 11)
    np.savez("square.npz", x_nm=X, y_nm=y, V_meV=potential(*np.meshgrid(X, y)))
    assert refusal(cli, "square.npz").endswith("as in square.npz:order=yx.")
    assert energy(cli, "square.npz:order=yx") == pytest.approx(GROUND, rel=1e-7)


def test_three_axes_in_any_order(tmp_path):
    x = np.linspace(-6, 6, 7)
    a, b, c = np.meshgrid(x, x, x)
    np.savez(path := tmp_path / "cube.npz", x=x, y=x, z=x, v=a**2 + 2 * b**2 + 3 * c**2)
    with pytest.raises(fb.InputError, match="order=yxz"):
        fb.load_potential(path)
    assert fb.load_potential(f"{path}:order=yxz")(np.array([1.0, 2, 3])) == pytest.approx(36)


def test_python_and_a_study_take_the_same_words(tmp_path):
    (tmp_path / "bands.dat").write_text(NEXTNANO)
    (path := tmp_path / "dot.toml").write_text(
        'method = "solve"\nn = 1\ntau = inf\nmaterial = "gaas"\ntrap = "3meV"\n'
        'interaction = "none"\nconfinement = "bands.dat:column=Gamma"\n'
    )
    (row,) = fb.study(path).rows()
    assert row["energy_mev"] == pytest.approx(GROUND, rel=1e-7)
    table = fb.load_potential(f"{tmp_path}/bands.dat:column=Gamma", trap="3meV", material="gaas")
    assert str(table) == row["confinement"]


@pytest.mark.parametrize("name", ["large.npz", "large.npy", "large.nc"])
def test_a_table_that_is_too_large_is_refused_before_it_is_read(name, tmp_path):
    x, values, path = np.arange(3000.0), np.zeros((3000, 3000)), tmp_path / name
    if name.endswith("npz"):
        np.savez_compressed(path, x=x, y=x, potential=values)
    elif name.endswith("npy"):
        np.save(path, values[:1500].reshape(-1, 3))
    else:
        data = xr.Dataset({"potential": (("x", "y"), values)}, {"x": x, "y": x})
        data.to_netcdf(path, engine="h5netcdf", encoding={"potential": {"zlib": True}})
    tracemalloc.start()
    try:
        with pytest.raises(fb.InputError, match="up to 1,100,000 values"):
            fb.load_potential(path)
        assert tracemalloc.get_traced_memory()[1] < values.nbytes / 10
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("a", ["30m", "1e8", "1e200", "1e-200"])
def test_a_parameter_of_an_absurd_size_is_refused(a, cli):
    assert "unit" in refusal(cli, f"double-well:a={a}")
