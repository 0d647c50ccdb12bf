from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import fermibeads as fb
from fermibeads.runs.results import as_results

pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")


@pytest.fixture(scope="module")
def runs(three):
    return [three(4, 128), three(2, 128), three(3, 16)]  # the last is too short, and says so


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_energy_is_sampled_points_over_the_exact_curve(runs, ax):
    settings = dict(matplotlib.rcParams)
    assert fb.plot.energy(runs, ax, estimator="thermodynamic") is ax
    (sound, _, (bars,)), (doubtful, _, _) = ax.containers
    estimates = [runs[1].thermodynamic, runs[0].thermodynamic]
    assert sound.get_xydata().tolist() == [[2, estimates[0].mean], [4, estimates[1].mean]]
    assert [np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()] == pytest.approx(
        [estimate.error for estimate in estimates]
    )
    assert (list(doubtful.get_xdata()), doubtful.get_markerfacecolor()) == ([3], "white")
    # Three fermions at the algorithm's own time w = N u, with cosh u = 1 + e^2 / 2.
    tau, curve = max(ax.lines, key=lambda line: len(line.get_xdata())).get_data()
    e = tau / 4
    w = 4 * np.arccosh(1 + e**2 / 2)
    top = 25 + 47 * np.cosh(w) + 31 * np.cosh(2 * w) + 5 * np.cosh(3 * w)
    bottom = 5 * np.sinh(w) + 5 * np.sinh(2 * w) + np.sinh(3 * w)
    assert curve == pytest.approx(top / bottom / np.sqrt(1 + e**2 / 4))
    assert r"\hbar\omega" in ax.get_ylabel()
    assert dict(matplotlib.rcParams) == settings


def test_against_the_step_only_what_has_warnings_is_hollow(runs):
    sound, doubtful = as_results(runs[0])[0], as_results(runs[2])[0]

    def hollow(*results):
        scan = [
            replace(result, inputs=result.inputs | {"tau": 4.0, "steps": steps})
            for steps, result in zip((2, 4, 8), results, strict=False)
        ]
        lines = [bars[0] for bars in fb.plot.steps(scan, Figure().add_subplot()).containers]
        return {x: line.get_mfc() == "white" for line in lines for x in line.get_xdata()}

    assert hollow(sound, sound, sound) == {2: False, 1: False, 0.5: False, 0: False}
    assert hollow(doubtful, doubtful, doubtful) == {2: True, 1: True, 0.5: True, 0: True}
    assert hollow(sound, doubtful) == {2: False, 1: True}


def test_the_matched_propagator_is_drawn_by_the_energy_that_is_right(runs, cli, monkeypatch):
    (result,) = as_results(runs[0])
    dot = {"propagator": "matched", "interaction": "coulomb:strength=1"}
    results = as_results(replace(result, inputs=result.inputs | dot))
    monkeypatch.setattr("fermibeads.cli.stored.chosen", lambda *_: results)
    assert cli("plot run.nc --output usual.svg").err == ""
    assert r"E_\mathrm{T}" in Path("usual.svg").read_text()
    assert "lies high" in cli("plot run.nc --estimator hamiltonian --output high.svg").err


def test_a_dot_is_drawn_in_hartree_with_no_exact_curve(runs, ax):
    (result,) = as_results(runs[0])
    dot = replace(result, inputs=result.inputs | {"interaction": "coulomb:trap=0.1"})
    fb.plot.energy(dot, ax, unit="hartree")
    assert ax.containers[0][0].get_ydata() == pytest.approx([result.hamiltonian.mean / 10])
    assert max(len(line.get_xdata()) for line in ax.lines) == 1


def test_distributions_integrate_to_their_counts(runs):
    r, density = fb.plot.density(runs[0], Figure().add_subplot()).lines[0].get_data()
    assert (2 * np.pi * r * density).sum() * (r[1] - r[0]) == pytest.approx(3)
    r, pairs = fb.plot.pair_distribution(runs[0], Figure().add_subplot()).lines[0].get_data()
    assert pairs.sum() * (r[1] - r[0]) == pytest.approx(3)


def test_traces_average_to_the_signed_energy(three, ax):
    run = three(4, 128, control_variates=False)
    sweeps, mean = fb.plot.traces(run, ax).lines[-1].get_data()
    assert (sweeps[-1], mean.mean()) == (128, pytest.approx(run.hamiltonian.mean))


def test_names_are_not_read_as_markup(runs, ax):
    (result,) = as_results(runs[0])
    name = r"_$\broken{$<b>"
    odd = replace(result, inputs=result.inputs | {"propagator": name, "propagator_toml": ""})
    fb.plot.sign([result, odd], ax).figure.savefig("sign.svg")
    assert len(ax.get_legend().get_texts()) == 2
    html = replace(odd, _values=result.values | {"propagator": name})._repr_html_()
    assert "&lt;b&gt;" in html


def test_a_series_has_a_physicists_name_and_one_style_in_all_panels(runs):
    (result,) = as_results(runs[0])

    def point(propagator, up):
        place = {"propagator": propagator, "up": up, "interaction": "coulomb:trap=0.1"}
        return replace(result, inputs=result.inputs | place)

    names = "pa", "bb3:t=0.25", "bb5:t2=0.1035,t3=0.2645,share=1"
    panels = Figure().subplots(1, 3)
    for ax, up, chosen in zip(panels, (3, 4, 5), (names, names[:0:-1], names[2:]), strict=True):
        fb.plot.sign([point(name, up) for name in chosen], ax)
    assert panels[0].get_legend_handles_labels()[1] == ["PA", "BB3 ($t$ = 0.25)", "BB5"]
    assert r"Coulomb ($\hbar\omega = 0.1$ Ha)" in panels[0].get_title()
    found = [
        [(bars[0].get_color(), bars[0].get_marker()) for bars in ax.containers] for ax in panels
    ]
    assert (len(set(found[0])), found[1], found[2]) == (3, found[0][:0:-1], found[0][2:])


def test_the_command_draws_every_kind_and_format(cli, runs):
    fb.save(runs, "run.nc")
    starts = {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml"}
    for options, suffix in [
        ("--estimator both", "pdf"),
        ("--kind sign --log", "png"),
        ("--kind density", "svg"),
        ("--kind pair-distribution", "svg"),
        ("--kind traces --only tau=4", "pdf"),
    ]:
        assert cli(f"plot run.nc {options} --output a.{suffix} --overwrite").code == 0
        assert Path(f"a.{suffix}").read_bytes().startswith(starts[suffix])
    for options, cause in [
        ("--output a.pdf", "exists"),
        ("--output b.jpg", ".png, .pdf or .svg"),
        ("--output b.pdf --kind densty", "did you mean 'density'"),
        ("--output b.pdf --kind traces", "one point, not 3"),
        ("--output b.pdf --only tau=7", "choose from 4.0, 2.0, 3.0"),
        ("--output b.pdf --log", "does not apply"),
        ("--output b.pdf --unit hartree", "coulomb:trap"),
    ]:
        result = cli(f"plot run.nc {options}")
        assert (result.code, cause in result.err) == (2, True), result.err
    assert sorted(path.name for path in Path().iterdir()) == ["a.pdf", "a.png", "a.svg", "run.nc"]


def test_jupyter_display(runs):
    assert f"<td>{runs[0].hamiltonian}</td>" in runs[0]._repr_html_()
    table = as_results(runs)._repr_html_()
    assert (table.count("</tr>"), "too short" in table) == (4, True)
    assert "<td>18.5241</td>" in fb.thermo(fb.System(6), [1, 2], digits=6)._repr_html_()
    formula = fb.symbolic.latex(fb.symbolic.energy(4))._repr_latex_()
    assert (formula[:14], formula[-12:]) == (r"\begin{align*}", r"\end{align*}")
    assert (
        fb.symbolic.kinetic(2)._repr_latex_()
        == r"$\displaystyle \exp\left[-\left(2\right) T\right]$"
    )
