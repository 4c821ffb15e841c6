"""Users' plug-in modules, carried to processes that cannot see their files."""

import contextlib
import functools
import hashlib
import importlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import dmot_ray
from dmot_ray.errors import InputError
from dmot_ray.plugins import LENT
from dmot_ray.runtime.fingerprints import own_modules, package_digest, packages_of
from dmot_ray.runtime.loaded import UNPACKED, files_at, own_place, refuse_outdated
from dmot_ray.runtime.named_files import NamedFile

MAX_BYTES = 20_000_000
MAX_NAMED_BYTES = 50_000_000
_unpacked: dict[str, tempfile.TemporaryDirectory[str]] = {}
_own_digest = functools.cache(package_digest)


def file_digest(name: str, content: bytes) -> str:
    """Return a file's SHA-256; that of source does not depend on its line endings."""
    is_source = name.endswith(".py")
    return hashlib.sha256(content.replace(b"\r\n", b"\n") if is_source else content).hexdigest()


class Shipment(NamedTuple):
    """What a worker needs of a study's plug-ins.

    Attributes:
        files: Source, and the data files that plug-ins name, by relative path.
        classes: Pickled, of the calling script or notebook.
        installed: The digest of each package that the worker must have itself.
        version: The sender's.
        home: The sender's folder of those data files, if there are any. Plug-ins run in that
            folder, or in a copy of it, so that they find a file by its name alone.
    """

    files: dict[str, bytes]
    classes: dict[str, bytes]
    installed: dict[str, str]
    version: str = dmot_ray.__version__
    home: str = ""

    def write(self, folder: Path) -> None:
        """Write the files under a folder."""
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)

    def digests(self) -> dict[str, str]:
        """Return the SHA-256 of each file."""
        return {name: file_digest(name, content) for name, content in self.files.items()}

    def at_home(self) -> contextlib.AbstractContextManager[None]:
        """Return a block in which the sender itself can run the plug-ins."""
        return contextlib.chdir(self.home) if self.home else contextlib.nullcontext()

    def install(self) -> None:
        """Make the plug-ins importable in this process, which must have the sender's version."""
        if self.version != dmot_ray.__version__:
            raise RuntimeError(
                f"a worker has dmot-ray version {dmot_ray.__version__}, and the study "
                f"{self.version}. Install the same on every machine."
            )
        for name, digest in self.installed.items():
            if _own_digest(name) != digest:
                raise RuntimeError(
                    f"a worker lacks the plug-in package {name}, or has another version of it. "
                    "Install the same on every machine."
                )
        key = hashlib.sha256(repr(self.digests()).encode()).hexdigest()
        if self.files and key not in _unpacked:
            _unpacked[key] = tempfile.TemporaryDirectory(prefix=UNPACKED)
            self.write(Path(_unpacked[key].name))
            sys.path.insert(0, _unpacked[key].name)
            importlib.invalidate_caches()
        if self.home:
            os.chdir(_unpacked[key].name)
        for name, content in self.classes.items():
            setattr(sys.modules["__main__"], name, pickle.loads(content))


def as_sent(trace: str) -> str:
    """Return a worker's traceback without the folder into which it has unpacked the plug-ins."""
    return re.sub(rf'File "[^"]*{UNPACKED}\w+/', 'File "', trace)


def folders_of(classes: Iterable[type]) -> set[Path]:
    """Return the folders from which the modules of some classes come, unless they are installed."""
    tops = (own_place(each.__module__.partition(".")[0]) for each in classes)
    return {top.parent for top in tops if top}


def sources_at(places: Iterable[Path]) -> dict[str, Path]:
    """Return the source files of some top-level modules and packages, by relative path."""
    return {
        path.relative_to(top.parent).as_posix(): path for top in places for path in files_at(top)
    }


def _contents(named: Sequence[NamedFile]) -> Mapping[str, bytes]:
    paths: dict[str, Path] = {}
    for file in named:
        if not paths.setdefault(file.name, file.path).samefile(file.path):
            raise InputError(f"fusion.custom: {paths[file.name]} and {file.path} have one name.")
    sizes = {name: path.stat().st_size for name, path in paths.items()}
    if sum(sizes.values()) > MAX_NAMED_BYTES:
        largest = max(sizes, key=sizes.__getitem__)
        raise InputError(
            f"fusion.custom: {largest} has {sizes[largest]:,} bytes, and the limit is "
            f"{MAX_NAMED_BYTES:,} for all `files` together. Put it on every machine instead, and "
            "give its path in `options`."
        )
    try:
        return {name: path.read_bytes() for name, path in paths.items()}
    except OSError as error:
        raise InputError(f"fusion.custom: {error.filename}: {error.strerror}.") from error


def pack(classes: Iterable[type], named: Sequence[NamedFile] = ()) -> Shipment:
    """Collect the modules that some classes use, those imported beside them, and `named` files.

    Raises:
        InputError: If the code that is loaded is not that of the files.
    """
    classes = list(classes)
    places = {name: place for each in classes for name, place in own_modules(each).items()}
    refuse_outdated(places)
    roots = folders_of(classes)
    for name in {name.partition(".")[0] for name in sys.modules} if roots else ():
        if name in sys.modules and (top := own_place(name)) and top.parent in roots:
            places[name] = top
    sources = sources_at(top for _, top in sorted(places.items()))
    files = {name: path.read_bytes() for name, path in sources.items()}
    if sum(map(len, files.values())) > MAX_BYTES:
        raise InputError(
            f"the plug-ins have over {MAX_BYTES:,} bytes of source; install them instead."
        )
    files |= _contents(named)
    home = str(named[0].home) if named else ""
    in_main = {
        name: each
        for name, each in list(vars(sys.modules["__main__"]).items())
        if isinstance(each, type) and each in classes
        if each.__module__ == "__main__" or name.startswith(LENT)
    }
    packages = {name for each in classes for name in packages_of(each)}
    installed = {name: package_digest(name) for name in packages if not own_place(name)}
    if not in_main:
        return Shipment(files, {}, installed, home=home)
    import cloudpickle

    pickled = {name: cloudpickle.dumps(each) for name, each in in_main.items()}
    return Shipment(files, pickled, installed, home=home)
