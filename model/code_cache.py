"""Mending JAX's cache of compiled code on the disk.

JAX writes an entry in place and never replaces one, so an entry that a kill or a full disk cut
short would be compiled anew, with a warning, for ever.
"""

from contextlib import suppress
from importlib import import_module
from pathlib import Path

_ZSTANDARD = b"\x28\xb5\x2f\xfd"  # how an entry starts if that library, not zlib, packed it


def mend_code_cache(folder: str | None) -> None:
    """Deletes the broken entries. A list of the sound ones spares reading them again."""
    if not folder:
        return
    with suppress(OSError):
        listing = Path(folder) / "sound-entries.txt"
        known = set(listing.read_bytes().split()) if listing.exists() else set()
        sound = set()
        for entry in Path(folder).glob("jit_*-cache"):
            mark = f"{entry.name}:{entry.stat().st_size}:{entry.stat().st_mtime_ns}".encode()
            if mark in known or _unpacks(entry.read_bytes()):
                sound.add(mark)
            else:
                entry.unlink()
        if sound != known:
            listing.write_bytes(b"\n".join(sound))


def _unpacks(data: bytes) -> bool:
    try:
        import_module("zstandard" if data.startswith(_ZSTANDARD) else "zlib").decompress(data)
    except Exception as error:
        return isinstance(error, ImportError)  # then it is another environment's to judge
    return True
