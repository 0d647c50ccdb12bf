import json
import shlex
from types import SimpleNamespace

import pytest

from fermibeads.cli import main


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process; `rows()` reads its JSON output."""

    def run(line):
        code = main(shlex.split(line))
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err, rows=lambda: json.loads(out))

    return run
