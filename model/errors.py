"""The error that every refused input raises, and the checks shared by all entry points."""

import difflib
import math
import numbers
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any


class InputError(ValueError):
    """A refused input. The message is one sentence that names the cause."""


def shown(value: object) -> str:
    """A short rendering of a user's value for a message."""
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        if value.denominator == 1 and abs(int(value.numerator)) < 10**15:
            return str(value)
        return f"{(Decimal(int(value.numerator)) / int(value.denominator)).normalize():.12g}"
    text = str(value) if isinstance(value, numbers.Real) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def whole(name: str, value: Any, least: int, most: int) -> int:
    """`value` as an int from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {shown(value)}.")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be from {least} to {most:,}, not {shown(value)}.")
    return int(value)


def rational(name: str, value: Any) -> Fraction:
    """A finite real number, exactly. A float means the decimal it prints as: 0.3 is 3/10."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"{name} must be a real number, not {shown(value)}.")
    if isinstance(value, numbers.Rational):
        exact = Fraction(int(value.numerator), int(value.denominator))
    elif math.isfinite(value):
        exact = Fraction(Decimal(str(value)))
    else:
        raise InputError(f"{name} must be finite, not {shown(value)}.")
    if exact and not Fraction(1, 10**300) <= abs(exact) <= 10**300:
        raise InputError(f"{name} must be between 1e-300 and 1e300 in size, not {shown(exact)}.")
    return exact


def positive(name: str, value: Any) -> Fraction:
    """A positive finite number, exactly."""
    exact = rational(name, value)
    if exact <= 0:
        raise InputError(f"{name} must be positive, not {shown(value)}.")
    return exact


def one_of(kind: str, name: object, known: Iterable[str]) -> str:
    """The entry of `known` that `name` spells, in any letter case."""
    options = {option.lower(): option for option in known}
    typed = str(name).strip().lower()
    if typed in options:
        return options[typed]
    close = difflib.get_close_matches(typed, options, n=1)
    if close:
        raise InputError(f"Unknown {kind} {shown(name)}: did you mean '{options[close[0]]}'?")
    choices = f"choose from {', '.join(options.values())}" if options else "there are none"
    raise InputError(f"Unknown {kind} {shown(name)}: {choices}.")
