"""What the help of a command offers, the command takes."""

import re
from pathlib import Path

import pytest
import typer

from fermibeads.cli import app
from fermibeads.mc.chains import FOR_SAMPLE

EXACT = {
    "energy": "-n 2 --tau 1",
    "thermo": "-n 2 --tau 1",
    "density": "-n 2 --tau 1 --r 1",
    "pair-distribution": "-n 2 --tau 1 --r 1",
    "derive energy": "-n 2",
    "derive entropy": "-n 2",
    "derive density": "-n 2",
}


def offered(words):
    """The help of each option that a command shows."""
    command = typer.main.get_command(app)
    for word in words.split():
        command = command.commands[word]
    return {option.opts[0]: option.help for option in command.params if not option.hidden}


def choices(text):
    """The values that the first sentence of a help lists."""
    listed = re.match(r"Choose (?:the [a-z ]+: )?(.*?)\.(?: |$)", text)[1]
    return [value for value in re.split(r", | or ", listed) if " " not in value]


@pytest.mark.parametrize("words", EXACT)
def test_an_exact_command_takes_every_force_and_propagator_that_it_lists(cli, words):
    lists = {"--interaction": 3} | ({} if "derive" in words else {"--propagator": 10})
    for flag, text in offered(words).items():
        if flag in lists:
            assert len(choices(text)) == lists[flag]
            for value in choices(text):
                assert cli(f"{words} {EXACT[words]} {flag} {value}").code == 0, value


@pytest.mark.parametrize("line", ["levels -n 2 --count 1", "gap"])
def test_a_diagonalisation_takes_every_force_that_it_lists(cli, line):
    for value in choices(offered(line.split()[0])["--interaction"]):
        assert cli(f"{line} --interaction {value} --target-error 0.01").code == 0, value


def test_check_lists_what_has_an_exact_energy():
    for flag in "--interaction", "--propagator":
        assert choices(offered("check")[flag]) == choices(offered("energy")[flag])


def test_advice_on_the_steps_says_which_way_to_change_the_option():
    """Larger steps could mean a longer step or a larger --steps, which are opposites."""
    assert FOR_SAMPLE.rare_events.endswith("fewer steps")
    for path in Path(__file__).parents[2].glob("mc/**/*.py"):
        assert not re.search("use (larger|smaller) steps", path.read_text("utf-8")), path


@pytest.mark.parametrize(
    ("words", "option", "reason"),
    [
        ("pair-distribution", "--confinement double-well:a=1", "no closed form"),
        ("derive energy", "--confinement double-well:a=1", "no closed form"),
        ("derive density", "--series hot", "no series"),
        ("optimize", "--field 1 --propagator pa", "leave the field out"),
    ],
)
def test_an_option_that_is_always_refused_is_not_offered(cli, words, option, reason):
    assert option.split()[0] not in cli(f"{words} --help").out
    assert reason in cli(f"{words} {EXACT.get(words, '-n 2')} {option}").err


@pytest.mark.parametrize("quantity", ["energy", "heat-capacity", "entropy", "density"])
def test_derive_offers_code_and_the_series_in_the_step_where_it_has_them(cli, quantity):
    texts, line = offered(f"derive {quantity}"), f"derive {quantity} -n 1"
    assert ("python" in texts["--format"]) == (cli(f"{line} --format python").code == 0)
    in_step = cli(f"{line} --series step --order 2 --propagator pa")
    assert ("step" in texts.get("--series", "")) == (in_step.code == 0)


@pytest.mark.parametrize("force", ["none", "coulomb:strength=2"])
def test_the_default_table_of_a_ground_state_has_its_spin(cli, force):
    table = cli(f"solve -n 2 --interaction {force} --tau inf").out
    assert re.search(r"^spin +1$", table, re.M)
