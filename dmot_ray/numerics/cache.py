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
def _source_digest() -> str:
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes() + b"\0")
    return digest.hexdigest()


@functools.cache
def _versions() -> tuple[str, ...]:
    return sys.version, metadata.version("numba"), metadata.version("numpy")


def compiled_mark(work: str) -> Path:
    """Return the file that says that the kernels of some work are in the cache.

    It spares a process from loading them only to find that out. A wrong mark costs no more than
    a late compilation.
    """
    facts = (_source_digest(), _versions(), platform.node(), work)
    return cache_root() / "marks" / hashlib.sha256(repr(facts).encode()).hexdigest()
