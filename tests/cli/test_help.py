"""What the help of a command offers, the command takes."""

import re

import pytest
import typer

from fermibeads.cli import app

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


@pytest.mark.parametrize(
    ("words", "option", "reason"),
    [
        ("pair-distribution", "--confinement double-well:a=1", "no closed form"),
        ("derive energy", "--confinement double-well:a=1", "no closed form"),
        ("derive density", "--series hot", "no series"),
    ],
)
def test_an_option_that_is_always_refused_is_not_offered(cli, words, option, reason):
    assert option.split()[0] not in cli(f"{words} --help").out
    assert reason in cli(f"{words} {EXACT[words]} {option}").err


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
