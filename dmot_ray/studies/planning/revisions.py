"""Which version of each method and plug-in a study runs, so that no mean mixes two."""

import hashlib
import json
import re
import subprocess
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from dmot_ray.config.study import Config, plugin_names
from dmot_ray.errors import InputError
from dmot_ray.methods.custom import method_plugin
from dmot_ray.plugins import is_stand_in, load_class
from dmot_ray.runtime.fingerprints import class_digest, own_modules
from dmot_ray.runtime.named_files import NamedFile, find_files
from dmot_ray.runtime.shipping import Shipment, file_digest, pack, sources_at
from dmot_ray.studies.stored.code import (
    Code,
    Revisions,
    is_plain_path,
    stored_code,
    stored_revisions,
)

_BYTE_COUNT = "the count of bytes under a budget"  # Revision 1 counted what no link took.


class Use(NamedTuple):
    """A plug-in's class, as a config names it, with its `version` and `files`."""

    name: str
    group: str
    version: str = ""
    files: tuple[str, ...] = ()


def plugins_used(configs: Iterable[Config]) -> dict[str, set[Use]]:
    """Return the plug-ins of some sweep points, by the keys of `Revisions`. None is imported."""
    found: dict[str, set[Use]] = defaultdict(set)
    for config in configs:
        fusion = config.fusion
        for method in (name for name in fusion.methods if not fusion.built_in(name)):
            use = Use(*method_plugin(fusion, method))
            if custom := fusion.custom.get(method):
                use = use._replace(version=custom.version, files=custom.files)
            found[method].add(use)
        for name, group in plugin_names(config):
            if group in ("trackers", "motions", "sensors", "metrics"):
                found[f"{group.removesuffix('s')} {name}"].add(Use(name, group))
    return dict(sorted(found.items()))


def built_in_revisions(configs: Iterable[Config]) -> Revisions:
    """Return a number for each built-in method of some sweep points."""
    found: Revisions = {}
    for config in configs:
        methods = ((name, config.fusion.built_in(name)) for name in config.fusion.methods)
        found |= {name: method.revision for name, method in methods if method}
        if config.network.byte_budget:
            found[_BYTE_COUNT] = 2
    return found


class Versions(NamedTuple):
    """The code of a study, as it is now.

    Attributes:
        revisions: Of its methods and plug-ins.
        code: Of its plug-ins.
        shipment: Their files, packed for workers.
    """

    revisions: Revisions
    code: dict[str, Code]
    shipment: Shipment

    def with_commits(self, known: Mapping[str, Code]) -> "Versions":
        """Return it with the commits of the same files, which have since been copied elsewhere."""
        code = dict(self.code)
        for key in code.keys() & known.keys():
            code[key] = code[key]._replace(
                commit=known[key].commit, uncommitted=known[key].uncommitted
            )
        return self._replace(code=code)

    def keeping(self, manifest: Mapping[str, Any], keys: Iterable[str]) -> "Versions":
        """Return it with what a manifest says of some methods or plug-ins, which will not run."""
        keys = set(keys)
        old_revisions = {_BYTE_COUNT: 1, **stored_revisions(manifest)}
        revisions = {key: value for key, value in self.revisions.items() if key not in keys}
        revisions |= {key: value for key, value in old_revisions.items() if key in keys}
        code = {key: value for key, value in self.code.items() if key not in keys}
        code |= {key: value for key, value in stored_code(manifest).items() if key in keys}
        return self._replace(revisions=revisions, code=code)


def versions_of(configs: Sequence[Config], folders: Sequence[str] = ()) -> Versions:
    """Import the plug-ins of some sweep points. The files that they name may lie in `folders`."""
    used = plugins_used(configs)
    classes = {use: load_class(use.name, use.group) for uses in used.values() for use in uses}
    named = {
        use: [] if is_stand_in(found) else find_files(use.files, found, folders)
        for use, found in classes.items()
    }
    every_file = [file for files in named.values() for file in files]
    if odd := [file.name for file in every_file if not is_plain_path(file.name)]:
        raise InputError(f"fusion.custom: the file {odd[0]!r} is hidden, or has \\ or : in it.")
    shipment = pack(dict.fromkeys(classes.values()), every_file)
    digests = shipment.digests()
    revisions = built_in_revisions(configs)
    code = {}
    for key, uses in used.items():
        own = [_revision(classes[use], named[use], digests) for use in sorted(uses)]
        revisions[key] = " ".join(dict.fromkeys(own))
        paths = {file.name: file.path for use in uses for file in named[use]}
        for use in uses:
            paths |= sources_at(own_modules(classes[use]).values())
        paths = {name: path for name, path in sorted(paths.items()) if is_plain_path(name)}
        version = ", ".join(sorted({use.version for use in uses} - {""}))
        code[key] = Code(version, {name: digests[name] for name in paths}, *_in_git(paths))
    claimed = {name for each in code.values() for name in each.files}
    beside = {name: digest for name, digest in digests.items() if name not in claimed}
    code = {key: each._replace(beside=beside) for key, each in code.items()}
    return Versions(revisions, code, shipment)


def _revision(plugin: type, files: Sequence[NamedFile], digests: Mapping[str, str]) -> str:
    if is_stand_in(plugin):
        return "none, as its class cannot be loaded"
    revision = class_digest(plugin)
    if any(base.__module__ == "dmot_ray.stonesoup" for base in plugin.__mro__):
        revision += f"+{metadata.version('stonesoup')}"
    if files:
        listing = json.dumps({file.name: digests[file.name] for file in files}, sort_keys=True)
        revision += f"-{hashlib.sha256(listing.encode()).hexdigest()[:6]}"
    return revision


def _git(folder: Path, *arguments: str) -> bytes | None:
    try:
        command = ["git", "-C", str(folder), *arguments]
        done = subprocess.run(command, capture_output=True, timeout=10, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout


def _in_git(paths: Mapping[str, Path]) -> tuple[str, tuple[str, ...]]:
    """Return the commit of the repository with some files, and those that it has otherwise."""
    first = next(iter(paths.values()), None)
    head = first and _git(first.parent, "rev-parse", "--verify", "HEAD")
    if not head:
        return "", ()

    def is_committed(name: str, path: Path) -> bool:
        content = _git(path.parent, "cat-file", "blob", f"{commit}:./{path.name}")
        if content is None:
            return False
        return file_digest(name, content) == file_digest(name, path.read_bytes())

    commit = head.decode().strip()
    return commit, tuple(name for name, path in paths.items() if not is_committed(name, path))


def _is_among(old: int | str, new: int | str) -> bool:
    """A sweep over a method's class has a digest for each value, and may get more."""
    without_helpers = re.sub(r"/\w+", "", str(new))  # As release 0.2.0 stored it.
    return set(str(old).split()) <= {*str(new).split(), *without_helpers.split()}


def changes(manifest: Mapping[str, Any], now: Versions) -> dict[str, str]:
    """Say of each method or plug-in that is not what a manifest says, how it has changed."""
    revisions = {_BYTE_COUNT: 1, **stored_revisions(manifest)}
    code = stored_code(manifest)
    found = {}
    for key, revision in now.revisions.items():
        reasons = []
        if not _is_among(revisions.get(key, revision), revision):
            reasons.append(f"its revision is {revisions[key]} there and {revision} here")
        if own := now.code.get(key):
            unnamed = {} if "revisions" in manifest else manifest.get("plugins", {})
            before = code.get(key, Code("", unnamed))
            present = {**own.beside, **own.files}
            reasons += [
                f"the plug-in's {name} has changed"
                for name, digest in {**before.beside, **before.files}.items()
                if present.get(name, digest) != digest
            ]
        if reasons:
            found[key] = f"{key} has changed: {'; '.join(reasons)}"
    return found
