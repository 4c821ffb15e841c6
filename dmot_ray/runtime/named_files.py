"""Finding the data files that a plug-in names in `fusion.custom.NAME.files`."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dmot_ray.errors import InputError
from dmot_ray.runtime.loaded import own_place, unpacked_folders


class NamedFile(NamedTuple):
    """A file with a `name` below some folder, its `home`. It has the same name on every machine."""

    home: Path
    name: str

    @property
    def path(self) -> Path:
        """Where it is on this machine."""
        return self.home / self.name


def find_files(names: Sequence[str], plugin: type, folders: Sequence[str]) -> list[NamedFile]:
    """Look for files by a plug-in's module, then in some folders, then in the current one."""
    top = own_place(plugin.__module__.partition(".")[0])
    module = getattr(sys.modules.get(plugin.__module__), "__file__", None)
    places = [(top.parent, top.parent), (top.parent, Path(module).parent)] if top and module else []
    others = [*unpacked_folders(), *map(Path, folders), Path.cwd()]
    places += [(folder, folder) for folder in others]
    return [_find(name, places) for name in names]


def _find(name: str, places: Sequence[tuple[Path, Path]]) -> NamedFile:
    """Each place has a home, and the folder in it from which the name is tried."""
    if os.path.isabs(os.path.expanduser(name)) or ".." in Path(name).parts:
        raise InputError(
            f"fusion.custom: the file {name} must be named from the folder of the plug-in or of "
            "the config, and lie in or below that, so that it has the same name on a cluster."
        )
    for home, start in places:
        path = Path(os.path.abspath(start / name))
        if path.is_file():
            return NamedFile(home, path.relative_to(home).as_posix())
        if path.exists():
            raise InputError(f"fusion.custom: {path} is no plain file. List each file by its name.")
    looked = ", ".join(dict.fromkeys(str(start) for _, start in places))
    raise InputError(f"fusion.custom: there is no file {name} in {looked}.")
