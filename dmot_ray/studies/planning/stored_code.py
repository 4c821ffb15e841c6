"""Running the plug-ins' source that a folder keeps. Only `--stored-code` leads here."""

import contextlib
import importlib
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from dmot_ray.config.study import Config
from dmot_ray.config.sweep import sweep_points
from dmot_ray.errors import InputError
from dmot_ray.runtime.loaded import UNPACKED
from dmot_ray.runtime.shipping import Shipment, file_digest
from dmot_ray.studies.planning.revisions import plugins_used
from dmot_ray.studies.stored.code import Code, stored_code
from dmot_ray.studies.stored.results import StoredStudy, folder_of


def _kept_files(study: StoredStudy, code: Mapping[str, Code]) -> dict[str, bytes]:
    """Read the files of some plug-ins of a study, and check each against its digest."""
    folder = folder_of(study)
    files: dict[str, bytes] = {}
    owners: dict[str, str] = {}
    for key, own in code.items():
        for name, digest in own.files.items():
            if code[owners.setdefault(name, key)].files[name] != digest:
                raise InputError(
                    f"{folder}: {owners[name]} and {key} ran different versions of {name}, and one "
                    "run cannot load both. Choose one of them with --methods, and a new --out."
                )
            if not folder.has(path := f"{own.folder}/{name}"):
                raise InputError(
                    f"{folder}: lacks the source of {key}, as it has no {path}. It is kept from "
                    "format 8 on, unless keep_code is false."
                )
            files[name] = folder.read(path)
            if file_digest(name, files[name]) != digest:
                raise InputError(f"{folder}: {path} has been edited since the study ran it.")
    return files


@contextlib.contextmanager
def code_kept_by(study: StoredStudy, config: Config) -> Iterator[None]:
    """For the length of a block, let a study's own copies hide the modules of a config's plug-ins.

    Modules of those names that are loaded already are set aside, and put back afterwards.
    """
    used = plugins_used(point.config for point in sweep_points(config))
    if used and "code" not in study.manifest:
        raise InputError(
            f"{study.location}: lacks its plug-ins' source, which is kept from format 8 on. It has "
            f"format {study.manifest['format_version']}."
        )
    code = stored_code(study.manifest)
    files = _kept_files(study, {key: code[key] for key in used if key in code})
    tops = {name.partition("/")[0].removesuffix(".py") for name in files if name.endswith(".py")}

    def unload() -> dict[str, object]:
        names = [name for name in sys.modules if name.partition(".")[0] in tops]
        return {name: sys.modules.pop(name) for name in names}

    with tempfile.TemporaryDirectory(prefix=UNPACKED) as scratch:
        Shipment(files, {}, {}).write(Path(scratch))
        set_aside = unload()
        sys.path.insert(0, scratch)
        importlib.invalidate_caches()
        try:
            yield
        finally:
            sys.path.remove(scratch)
            unload()
            sys.modules.update(set_aside)  # type: ignore[arg-type]
