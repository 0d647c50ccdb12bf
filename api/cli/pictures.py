"""Writing a picture to a file."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from fermibeads.model import InputError
from fermibeads.support.files import reserved, writing

FOR_PRINT: Any = {"font.size": 9, "pdf.fonttype": 42, "savefig.dpi": 300}  # no Type 3 fonts


def picture_kept(option: str, path: Path | None, overwrite: bool) -> AbstractContextManager[object]:
    """Within this, no other command can write to the file of a picture."""
    if path is not None and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{option} must end in .png, .pdf or .svg, unlike {path}.")
    return reserved(path, overwrite)


def save_picture(draw: Callable[..., object], path: Path, overwrite: bool, **options: Any) -> None:
    """By default in meV, where that is known."""
    import matplotlib
    from matplotlib.figure import Figure

    from fermibeads.plot.style import SIZE

    options = ({"unit": None} if "unit" in inspect.signature(draw).parameters else {}) | options
    with matplotlib.rc_context(FOR_PRINT), writing(path, overwrite) as scratch:
        figure = Figure(SIZE)  # no layout engine: a legend beside the axis widens the picture
        draw(ax=figure.add_subplot(), **options)
        figure.savefig(scratch, bbox_inches="tight")
