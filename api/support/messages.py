"""Messages for the person, kept out of the results."""

import sys


def say(message: str) -> None:
    """Prints a line on standard error."""
    print(message, file=sys.stderr)
