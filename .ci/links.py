"""Lays the top-level folders out as they install, as links in .links/, for tools that read code.

With arguments it then runs that command, and gives the real name of each file that it prints.
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

TREE = Path(".links/fermibeads")
settings = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
folders = settings["tool"]["setuptools"]["package-dir"]
own = [path for path in Path(folders.pop("fermibeads")).iterdir() if path.name != "__pycache__"]
TREE.mkdir(parents=True, exist_ok=True)
for link in TREE.iterdir():
    if link.is_symlink():
        link.unlink()
for target in [*own, *map(Path, folders.values())]:
    (TREE / target.name).symlink_to(Path("../..") / target)
if command := sys.argv[1:]:
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    real = re.sub(rf"{TREE}/[\w/.]+", lambda m: os.path.relpath(Path(m[0]).resolve()), done.stdout)
    print(real, end="")
    sys.exit(done.returncode)
