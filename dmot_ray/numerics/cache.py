"""Where compiled kernels are kept."""

import functools
import hashlib
import os
import platform
import sys
import tempfile
from importlib import metadata
from pathlib import Path


@functools.cache
def cache_root() -> Path:
    """Return the first writable of `NUMBA_CACHE_DIR`, the user's cache and a temporary folder."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for candidate in (os.environ.get("NUMBA_CACHE_DIR"), os.path.join(user_cache, "dmot-ray")):
        if candidate:
            try:
                os.makedirs(candidate, exist_ok=True)
            except OSError:
                continue
            if os.access(candidate, os.W_OK):
                return Path(candidate).absolute()
    return Path(tempfile.mkdtemp(prefix="dmot-kernels-"))


@functools.cache
def kernel_folder() -> Path:
    """Return a folder named after all this package's source, and numba's version.

    Numba itself notices edits to a kernel's own file only. It also writes a cache's index before
    its code, so a process that is killed between the two would leave old code under a new index.
    """
    digest = hashlib.sha256(metadata.version("numba").encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes() + b"\0")
    return cache_root() / digest.hexdigest()[:12]


def compiled_mark(work: str) -> Path:
    """Return the file that says that the kernels of some work are in the cache.

    It spares a process from loading them only to find that out. A wrong mark costs no more than
    a late compilation.
    """
    facts = (__file__, sys.version, platform.node(), work)  # Each makes numba compile again.
    return kernel_folder() / "marks" / hashlib.sha256(repr(facts).encode()).hexdigest()
