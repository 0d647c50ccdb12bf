"""The files in benchmarks/results are those that the benchmarks write."""

import csv
import subprocess
import sys
from pathlib import Path

import fermibeads as fb

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
ORIGIN = ["Version", "Commit", "Processor"]


def run(program, *words):
    line = [sys.executable, "-c", program, *map(str, words)]
    return subprocess.run(line, cwd=BENCHMARKS, capture_output=True, text=True, check=False)


def rows(path):
    return list(csv.reader(path.read_text("utf-8").splitlines()))


def test_a_table_is_written_with_its_origin_and_a_miss_fails(tmp_path):
    program = """if True:
        import pathlib, sys, commands
        commands.RESULTS, sys.argv = pathlib.Path(sys.argv[1]), ["benchmarks/levels.py"]
        def gaps():
            yield "Dot", "Gaps"
            yield "a, in meV", 1.5, True
            yield "b", 2, False
        commands.main("", gaps)
    """
    done = run(program, tmp_path)
    assert (done.returncode, done.stdout.count("MISSED")) == (1, 1), done.stderr
    head, first, second = rows(tmp_path / "levels-gaps.csv")
    assert head == ["Dot", "Gaps", *ORIGIN]
    assert (first[:3], second[:2]) == (["a, in meV", "1.5", fb.__version__], ["b", "2"])


def test_the_stored_tables_have_the_columns_of_their_benchmarks():
    """A table yields its head before it measures anything."""
    program = """if True:
        import csv, sys, dots, exact, exchange, fields, ground, levels, projection, release
        import sampler, solve, wells
        tables = {
            "dots-fourth-order": dots.energies("fourth-order", None),
            "exact": exact.speeds(),
            "ground-addition": ground.addition(),
            "sampler-avx2": sampler.compare(None, None),
            "sampler-scaling-avx2": sampler.scaling(),
            "solve-energies": solve.energies(False, None),
            "solve-reach": solve.reach(),
        }
        tables |= {f"ground-{name}": ground.energies(name, None) for name in ground.TABLES}
        for script, names in [
            (exchange, "references condensation growth ipi"),
            (fields, "thermal harju reach"),
            (levels, "references gaps spectrum wells"),
            (projection, "dots"),
            (release, "start large"),
            (wells, "thermal tables harmonic six"),
        ]:
            tables |= {f"{script.__name__}-{k}": getattr(script, k)() for k in names.split()}
        csv.writer(sys.stdout).writerows((name, *next(table)) for name, table in tables.items())
    """
    done = run(program)
    assert done.returncode == 0, done.stderr
    for name, *head in csv.reader(done.stdout.splitlines()):
        stored = rows(BENCHMARKS / f"results/{name}.csv")
        assert stored[0] == [*head, *ORIGIN], name
        assert {len(row) for row in stored} == {len(stored[0])}, name
