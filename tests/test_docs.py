"""The manual runs: each page's ```pycon and ```console blocks, in order, in a scratch folder.

In a console block every `$ fermibeads` line must succeed. What the exact commands are shown to
print is compared too, with ... for anything. Blocks fenced ```sh are not run.
"""

import doctest
import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^( *)```(pycon|console)\n(.*?)^\1```", re.M | re.S)
EXACT = ("derive", "energy", "thermo")
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, cli, tmp_path, monkeypatch):
    shutil.copytree(
        ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("*.runs")
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    text, names = page.read_text(encoding="utf-8"), {}
    for block in BLOCK.finditer(text):
        if block[2] == "console":
            run_commands(block[3], cli)
        else:
            line = text.count("\n", 0, block.start(3))
            test = doctest.DocTestParser().get_doctest(block[3], names, page.name, str(page), line)
            report, runner = [], doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
            assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(
                report
            )
            names = test.globs


def run_commands(block, cli):
    for entry in re.split(r"^ *\$ ", block.replace("\\\n", " "), flags=re.M)[1:]:
        command, _, shown = entry.partition("\n")
        program, _, arguments = re.sub(r"\s+#.*", "", command).partition(" ")
        if Path(program).name != "fermibeads":
            continue
        arguments, _, target = arguments.partition(" > ")
        result = cli(arguments)
        assert result.code == 0, f"{command}\n{result.err}"
        if target:
            Path(target.strip()).write_text(result.out, encoding="utf-8")
        if shown.strip() and arguments.startswith(EXACT):
            same = doctest.OutputChecker().check_output(shown, result.out, LOOSELY)
            assert same, f"{command}\n{result.out}"


def test_the_runner_can_fail(cli, tmp_path, monkeypatch):
    for number, block in enumerate(
        [
            "console\n$ fermibeads energy -n 0 --tau 1",
            "console\n$ fermibeads derive energy -n 2\n1",
            "pycon\n>>> 1 + 1\n3",
        ]
    ):
        (folder := tmp_path / str(number)).mkdir()
        (page := folder / "page.md").write_text(f"```{block}\n```\n")
        with pytest.raises(AssertionError):
            test_page(page, cli, folder, monkeypatch)
