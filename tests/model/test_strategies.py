from math import inf, nan

import pytest

from fermibeads import InputError
from fermibeads.strategies import propagators, statistics, systems, times


@pytest.mark.parametrize(
    ("strategy", "arguments", "message"),
    [
        (times, {"low": 0, "high": 1}, "low must be positive"),
        (times, {"low": -2, "high": -1}, "low must be positive"),
        (times, {"low": 0.1, "high": inf}, "high must be finite"),
        (times, {"low": nan}, "low must be finite"),
        (times, {"low": 3, "high": 2}, "low must be at most high"),
        (times, {"high": None}, "high must be a real number"),
        (statistics, {"signed": "no"}, "signed must be True or False"),
        (propagators, {"order": 3}, "order"),
        *(
            (systems, {name: "no"}, f"{name} must be True or False")
            for name in ("two_species", "interacting", "frequencies", "field")
        ),
    ],
)
def test_a_bad_argument_is_refused_before_anything_is_drawn(strategy, arguments, message):
    with pytest.raises(InputError, match=message):
        strategy(**arguments)
