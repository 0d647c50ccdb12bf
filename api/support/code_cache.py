"""Mending JAX's cache of compiled code on the disk.

JAX writes an entry in place and never replaces one, so an entry that a kill or a full disk cut
short would be compiled anew, with a warning, for ever. So would one from another Python, since
from 3.14 on JAX packs an entry differently under the same name.
"""

from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType


def mend_code_cache(folder: str | None) -> None:
    """Deletes the entries that JAX cannot unpack. A list of the sound ones spares reading them."""
    if not folder:
        return
    with suppress(OSError):
        listing = Path(folder) / "sound-entries.txt"
        known = set(listing.read_bytes().split()) if listing.exists() else set()
        sound, packer = set(), _packer()
        for entry in Path(folder).glob("jit_*-cache"):
            stat = entry.stat()
            mark = f"{entry.name}:{stat.st_size}:{stat.st_mtime_ns}:{packer.__name__}".encode()
            if mark in known or _unpacks(packer, entry.read_bytes()):
                sound.add(mark)
            else:
                entry.unlink()
        if sound != known:
            listing.write_bytes(b"\n".join(sound))


def _packer() -> ModuleType:
    """The first library that there is, in JAX's order."""
    for name in "compression.zstd", "zstandard":
        with suppress(ImportError):
            return import_module(name)
    return import_module("zlib")


def _unpacks(packer: ModuleType, data: bytes) -> bool:
    try:
        return bool(packer.decompress(data))
    except Exception:
        return False
