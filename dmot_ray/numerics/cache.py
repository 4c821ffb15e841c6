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
    """Return a folder named after this package's source.

    Numba notices edits to a kernel's own file only, so the shared helpers go into the name.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return cache_root() / digest.hexdigest()[:12]


@functools.cache
def _installation() -> bytes:
    """Return a digest of all that makes numba compile again."""
    package = Path(__file__).parents[1]
    facts = (package, sys.version, metadata.version("numba"), platform.node())
    digest = hashlib.sha256(repr(facts).encode())
    for source in sorted(package.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


def compiled_mark(work: str) -> Path:
    """Return the file that says that the kernels of some work are in the cache.

    It spares a process from loading them only to find that out. A wrong mark costs no more than
    a late compilation.
    """
    return kernel_folder() / "marks" / hashlib.sha256(_installation() + work.encode()).hexdigest()
