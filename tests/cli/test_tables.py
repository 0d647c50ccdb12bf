"""Tables of a potential, as people and their programs write them."""

import numpy as np
import pytest
import xarray as xr
from scipy import constants as si

import fermibeads as fb

X, Y = np.linspace(-8, 8, 17), np.linspace(-6, 6, 13)
GRID = np.array(np.meshgrid(X, Y, indexing="ij"))
V = (GRID[0] ** 2 + 2.25 * GRID[1] ** 2) / 2 + 0.5 * GRID[0]
ROWS = np.random.default_rng(0).permutation(np.c_[GRID.reshape(2, -1).T, V.ravel()])
NM = si.hbar / (0.067 * si.m_e * 3e-3 * si.e) ** 0.5 / si.nano
GAAS = "--material gaas --trap 3meV --interaction none"


def text(head, mark=",", scales=1, point="."):
    lines = (mark.join(str(x).replace(".", point) for x in row) for row in ROWS * scales)
    return "\n".join([head, *lines])


WRITERS = {
    "a.csv": lambda p: p.write_text(text("x,y,potential")),
    "excel.CSV": lambda p: p.write_text(text("X;Y;Potential", ";", point=",") + "\n;;\n", "utf-8"),
    "quoted.csv": lambda p: p.write_text(
        text('"x", "y", "V"', ", ").replace("\n", "\r\n"), "utf-8-sig"
    ),
    "index.csv": lambda p: p.write_text(",x,y,potential" + text("").replace("\n", "\n7,")),
    "numpy.txt": lambda p: np.savetxt(p, ROWS, header="x y potential"),
    "nm.csv": lambda p: p.write_text(text("x (nm),y_nm,potential [meV]", scales=[NM, NM, 3])),
    "comsol.txt": lambda p: p.write_text(
        text("% Model: dot\n% x (um)   y (um)   V (mV)", "   ", [NM / 1e3, NM / 1e3, -3])
    ),
    "a.npy": lambda p: np.save(p, ROWS),
    "a.npz": lambda p: np.savez(p, x=X, y=Y[::-1], potential=V[:, ::-1]),
    "mesh.npz": lambda p: np.savez(p, x=GRID[0].T, y=GRID[1].T, potential=V.T),
    "a.nc": lambda p: xr.Dataset(
        {"potential": (("y", "x"), 3e-3 * V.T, {"units": "eV"})},
        {"x": ("x", X * NM * 1e-9, {"units": "m"}), "y": ("y", Y * NM, {"units": "nm"})},
    ).to_netcdf(p, engine="h5netcdf"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_kind_of_file_holds_the_same_potential(name, tmp_path, cli):
    WRITERS[name](tmp_path / name)
    has_units = name in ("nm.csv", "comsol.txt", "a.nc")
    path = f"{tmp_path / name}{'' if has_units else ':length=trap,energy=trap'}"
    table = fb.load_potential(path, trap="3meV", material="gaas")
    assert table(np.array([0.3, -0.7])) == pytest.approx(0.045 + 1.125 * 0.49 + 0.15, rel=1e-8)
    (row,) = cli(f"thermo -n 1 --confinement {path} {GAAS} --tau 50 --format json").rows()
    assert row["energy_mev"] == pytest.approx(3 * (1.25 - 0.125), rel=1e-8)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no heading"),
        (text("").strip(), "no heading"),
        (text("x,y,height"), "column=height"),
        (text("x,x,potential"), "at most once"),
        (text("x,y,potential") + "\n1,2,3", "do not fill a grid"),
        (text("x,y,potential") + "\n1,2,__import__('os')", "Line 223"),
        (text("x,y,potential", point=","), "Line 2"),
        (text("x,y,potential\nN/A,2,3"), "Line 2"),
        (text("x,y,potential").replace(",0.0,0.0", ",0.0,nan"), "0.0,nan"),
        (text("x,y,potential", scales=[1, 1, -1]), "edge of the table"),
        (text("x (nm),y (nm),potential (meV)"), "needs --material"),
        (text("x (trap),y (trap),potential (meV)"), "needs --trap"),
        (text("x (trap),y (trap),potential (bananas)"), "unknown unit"),
    ],
    ids=range(13),
)
def test_bad_tables(content, cause, tmp_path, cli):
    (path := tmp_path / "well.csv").write_text(content)
    result = cli(f"thermo -n 1 --confinement {path} --tau 5")
    assert (result.code, result.out) == (2, "")
    assert cause in result.err


def test_bad_files(tmp_path):
    np.save(tmp_path / "bare.npy", V)
    np.save(tmp_path / "pickle.npy", np.array([{}]))
    (tmp_path / "broken.nc").write_bytes(b"no netCDF")
    causes = {"bare.npy": "no coordinates", "pickle.npy": "damaged", "broken.nc": "damaged"}
    for name, cause in (causes | {"none.csv": "Cannot read"}).items():
        with pytest.raises(fb.InputError, match=cause):
            fb.load_potential(tmp_path / name)


def test_parameters_may_have_units(cli):
    words = f"thermo -n 1 {GAAS} --tau 9 --format json --confinement"
    (row,) = cli(f"{words} ring:height=9meV,width={NM}nm").rows()
    assert row["energy"] == pytest.approx(
        fb.thermo(fb.System(1, confinement=fb.Ring(3, 1)), 9).energy
    )


def test_a_stored_run_needs_no_second_file(tmp_path, cli):
    WRITERS["a.csv"](table := tmp_path / "a.csv")
    words = f"sample -n 2 --confinement {table} --tau 2 --steps 3 --seed 1 --format json"
    (whole,) = cli(f"{words} --sweeps 128").rows()
    cli(f"{words} --sweeps 64 --output {tmp_path}/run.nc")
    table.unlink()
    (row,) = cli(f"resume {tmp_path}/run.nc --sweeps 128 --format json").rows()
    assert (row["hamiltonian"], row["confinement"]) == (whole["hamiltonian"], whole["confinement"])
    exact = fb.energy(
        fb.System(2, frequencies=(1, 1.5)), 2, "pa", steps=3, estimator="thermodynamic"
    )
    assert abs(row["thermodynamic"] - exact + 0.25) < 4 * row["thermodynamic_error"]
    assert cli(f"plot {tmp_path}/run.nc --kind density --output {tmp_path}/map.png").code == 0


def test_a_study_finds_its_table_beside_it(tmp_path):
    WRITERS["a.npz"](tmp_path / "a.npz")
    (path := tmp_path / "wells.toml").write_text(
        'method = "solve"\nn = 1\ntau = inf\nconfinement = ["a.npz", "double-well:a=1:2:2"]\n'
    )
    results = fb.study(path)
    assert results[0].energy.mean == pytest.approx(1.125)
    (found,) = results.where(confinement="double-well:a=2")
    part = found.density_map["up"]
    assert part.mean.sum() * np.diff(part.edges)[:, 0].prod() == pytest.approx(1, abs=1e-3)


def test_the_gap_of_free_electrons_is_the_spacing_of_two_levels(cli, tmp_path):
    words = f"gap --confinement double-well:a=3 {GAAS} --detuning 0:1meV:3 --output {tmp_path}/g.nc"
    rows = cli(f"{words} --plot {tmp_path}/gap.png --format json").rows()
    assert [row["detuning_mev"] for row in rows] == pytest.approx([0, 0.5, 1])
    assert rows[0]["gap_mev"] < 0.05
    assert [row["gap_mev"] for row in rows[1:]] == pytest.approx([0.5, 1], rel=0.15)
    assert cli(f"show {tmp_path}/g.nc --gap --format json").rows() == rows
    assert cli(f"plot {tmp_path}/g.nc --output {tmp_path}/gap.pdf").code == 0
    assert len(fb.load(tmp_path / "g.nc").where(detuning="0.5meV")) == 2
