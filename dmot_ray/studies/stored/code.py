"""What a folder records of the code that made its results. Nothing here runs any of it."""

import hashlib
import json
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from dmot_ray.errors import InputError
from dmot_ray.methods import METHODS

Revisions = dict[str, int | str]
"""By method, or by `tracker NAME`, `motion NAME`, `sensor NAME` or `metric NAME` for a plug-in."""


class Code(NamedTuple):
    """The code of one plug-in.

    Attributes:
        version: The user's name for it.
        files: The SHA-256 of each source file of the user's own, and of each file that it names.
        commit: Of the git repository that those lie in, if any.
        uncommitted: Those that differ from that commit, or are not in it.
        beside: The SHA-256 of the user's other modules that were loaded, and that it may have
            imported in a way that cannot be foreseen. They are never kept.
    """

    version: str
    files: dict[str, str]
    commit: str = ""
    uncommitted: tuple[str, ...] = ()
    beside: Mapping[str, str] = MappingProxyType({})

    @property
    def folder(self) -> str:
        """Where a results folder keeps the files, if it does."""
        listing = json.dumps(self.files, sort_keys=True).encode()
        return f"code/{hashlib.sha256(listing).hexdigest()[:12]}"

    @property
    def commit_text(self) -> str:
        """The commit, as users read it."""
        return f"{self.commit} with uncommitted changes" if self.uncommitted else self.commit

    def for_manifest(self) -> dict[str, Any]:
        """Return what `stored_code` reads."""
        return {
            **self._asdict(),
            "beside": dict(self.beside),
            "folder": self.folder if self.files else None,
        }


def is_plain_path(name: str) -> bool:
    """Say whether a file's name stays inside its folder, and is not hidden."""
    parts = name.split("/")
    is_odd = "\\" in name or ":" in name or not name.isprintable()
    return not is_odd and all(part and not part.startswith(".") for part in parts)


def stored_revisions(manifest: Mapping[str, Any]) -> Revisions:
    """Return a study's revisions. Before format 4, every built-in method's was 1."""
    return dict(manifest.get("revisions") or dict.fromkeys(METHODS, 1))


def stored_code(manifest: Mapping[str, Any]) -> dict[str, Code]:
    """Return the code of a study's plug-ins, by the keys of its revisions.

    Formats 1 to 7 have the digests of all plug-ins' files together.
    """
    try:
        if "code" not in manifest:
            shared = Code("", dict(manifest.get("plugins", {})))
            revisions = stored_revisions(manifest).items()
            return {key: shared for key, revision in revisions if isinstance(revision, str)}
        found = {
            key: Code(
                str(each["version"]),
                {name: str(digest) for name, digest in each["files"].items()},
                str(each["commit"]),
                tuple(each["uncommitted"]),
                dict(each["beside"]),
            )
            for key, each in manifest["code"].items()
        }
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"the code in a manifest.json is damaged: {error!r}.") from error
    if odd := [name for each in found.values() for name in each.files if not is_plain_path(name)]:
        raise InputError(f"the code in a manifest.json is damaged: it names the file {odd[0]!r}.")
    return found


def version_text(digest: str, code: Code | None) -> str:
    """Return a plug-in's digest with any name of its version, as in "v2 (4f1c09aa27be)"."""
    return f"{code.version} ({digest})" if code and code.version else digest
