"""The manual runs: each page's ```pycon and ```console blocks, in order, in a scratch folder.

In a console block every `$ fermibeads` line must succeed. What it is shown to print is compared
too, with ... for anything, and a value such as 7.175(2) within its error. A ```toml block is saved
under the last name of such a file before it. A guide must draw the pictures that it shows.
"""

import doctest
import inspect
import json
import re
import runpy
import shlex
import shutil
import tomllib
from functools import cached_property
from importlib import import_module
from math import hypot
from pathlib import Path

import pytest
import typer

import fermibeads as fb
from fermibeads.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^( *)```(pycon|console|toml)\n(.*?)^\1```", re.M | re.S)
GENERATED = "index.md", "reference.md", "commands.md"
MEASURED = "accuracy.md", "paper.md"  # Their pictures take minutes, and come from the benchmarks.
MAX_WORDS, MAX_PAGES = 18_000, 16
ESTIMATE = re.compile(r"(-?\d+\.(\d+))\((\d+)\)")
PACKAGES = "", ".mc", ".model", ".numeric", ".plot", ".runs", ".strategies", ".symbolic"
MODULES = [import_module(f"fermibeads{suffix}") for suffix in PACKAGES]
NAMED = {getattr(own, name): f"{own.__name__}.{name}" for own in MODULES for name in own.__all__}
PUBLIC = [own for own in NAMED if inspect.isfunction(own) or inspect.isclass(own)]


class WithinErrors(doctest.OutputChecker):
    def check_output(self, want, got, optionflags=0):
        want, got = (" ".join(text.split()) for text in (want, got))
        pattern = re.escape(ESTIMATE.sub("\0", want)).replace(r"\.\.\.", ".*?")
        if not (found := re.fullmatch(pattern.replace("\0", r"(-?\d+\.\d+\(\d+\))"), got)):
            return False
        pairs = zip(estimates(want), estimates(" ".join(found.groups())), strict=True)
        return all(abs(a - b) < 5 * hypot(da, db) for (a, da), (b, db) in pairs)


def estimates(text):
    found = ESTIMATE.findall(text)
    return [(float(mean), int(error) / 10 ** len(decimals)) for mean, decimals, error in found]


def by_tier(page):
    is_long = re.search(
        r"(fermibeads |fb\.)(solve|study|optimize|addition)", page.read_text("utf-8")
    )
    return pytest.param(page, id=page.name, marks=[pytest.mark.long] if is_long else [])


@pytest.mark.parametrize("page", list(map(by_tier, PAGES)))
def test_page(page, cli, tmp_path, monkeypatch):
    shutil.copytree(
        ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("*.runs")
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("COLUMNS", "100")
    text, names = page.read_text(encoding="utf-8"), {}
    for block in BLOCK.finditer(text):
        if block[2] == "console":
            run_commands(block[3], cli)
        elif block[2] == "toml":
            path = Path(re.findall(r"`([\w/-]+\.toml)`", text[: block.start()])[-1])
            assert not path.exists() or tomllib.loads(path.read_text()) == tomllib.loads(block[3])
            path.write_text(block[3])
        else:
            line = text.count("\n", 0, block.start(3))
            test = doctest.DocTestParser().get_doctest(block[3], names, page.name, str(page), line)
            report, runner = [], doctest.DocTestRunner(WithinErrors(), verbose=False)
            assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(
                report
            )
            names = test.globs
    if page.name not in MEASURED:
        assert all(map(Path.exists, map(Path, re.findall(r"figures/(\w+\.png)", text))))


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
        if shown.strip():
            assert WithinErrors().check_output(shown, result.out), f"{command}\n{result.out}"


def test_the_manual_is_short():
    texts = [page.read_text("utf-8") for page in PAGES if page.name not in GENERATED]
    for notebook in ROOT.glob("docs/*.ipynb"):
        cells = json.loads(notebook.read_text("utf-8"))["cells"]
        texts.append("\n".join("".join(cell["source"]) for cell in cells))
    assert len(texts) <= MAX_PAGES
    assert sum(len(text.split()) for text in texts) <= MAX_WORDS


def test_no_example_hides_in_a_block_that_is_not_run():
    for page in PAGES:
        for block in re.findall(r"^```sh\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
            assert not re.search(r"^fermibeads ", block, re.M), page.name


@pytest.mark.parametrize("thing", PUBLIC, ids=NAMED.get)
def test_a_public_name_has_its_arguments_its_result_and_an_example(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    text = inspect.getdoc(thing)
    is_only_returned = "Attributes:" in text or (
        inspect.isclass(thing) and issubclass(thing, Exception | tuple)
    )
    if not is_only_returned:
        assert all(f"\n    {name}: " in text for name in inspect.signature(thing).parameters)
        assert "Returns:" in text
    test, report = doctest.DocTestParser().get_doctest(text, {"fb": fb}, NAMED[thing], None, 0), []
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert (failed, attempted > 0) == (0, True), "".join(report)


def commands(command=None, words=()):
    command = command or typer.main.get_command(app)
    yield words, command
    for word, below in getattr(command, "commands", {}).items():
        yield from commands(below, (*words, word))


def test_every_command_has_sentences_and_an_example_that_parses(cli):
    known = dict(commands())
    for words, command in known.items():
        sentences = [command.help, *(option.help for option in command.params)]
        assert all(re.fullmatch(r"[A-Z].* .*\.", text.strip(), re.S) for text in sentences), words
        example = shlex.split(cli(" ".join([*words, "--help"])).out.partition("Example:")[2])[1:]
        assert tuple(example[: len(words)]) == words
        own = max((key for key in known if key == tuple(example[: len(key)])), key=len)
        known[own].make_context("example", example[len(own) :])
    assert "..." not in cli("--help").out.partition("Commands:")[2]


def test_no_property_in_the_reference_is_split_at_a_colon():
    """Sphinx would take what stands before it for a type."""
    shown = runpy.run_path(str(ROOT / "docs/conf.py"))["MEMBERS"]
    for kind in filter(inspect.isclass, PUBLIC):
        for name, member in vars(kind).items():
            if isinstance(member, property | cached_property) and name in shown:
                first = (member.__doc__ or "").partition("\n")[0]
                assert ": " not in first, name


def test_the_version_is_the_same_everywhere(cli):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert cli("--version").out == f"fermibeads {version}\n"
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_citation_identifies_the_paper():
    assert '"arXiv:2601.22559"' in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_runner_can_fail(cli, tmp_path, monkeypatch):
    for number, block in enumerate(
        [
            "console\n$ fermibeads energy -n 0 --tau 1",
            "console\n$ fermibeads derive energy -n 2\n1",
            "pycon\n>>> 1 + 1\n3",
            "pycon\n>>> _ = 'figures/undrawn.png'",
            "pycon\n>>> print('7.175(2)')\n7.195(2)",
        ]
    ):
        (folder := tmp_path / str(number)).mkdir()
        (page := folder / "page.md").write_text(f"```{block}\n```\n")
        with pytest.raises(AssertionError):
            test_page(page, cli, folder, monkeypatch)
