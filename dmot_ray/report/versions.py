"""What a report says of the code, and of the machines, behind its figures."""

import string
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from dmot_ray.report.entries import Entry
from dmot_ray.studies.stored.code import stored_code, stored_revisions, version_text
from dmot_ray.studies.stored.results import StoredStudy

_MOST_FILES = 10


def plugin_versions(study: StoredStudy) -> dict[str, str]:
    """Return the name and the digest of each plug-in's version."""
    code = stored_code(study.manifest)
    revisions = stored_revisions(study.manifest).items()
    return {key: version_text(own, code.get(key)) for key, own in revisions if isinstance(own, str)}


def file_digests(study: StoredStudy) -> dict[str, list[str]]:
    """Return, for each file of a study's plug-ins, the digest of each version of it that ran."""
    found: dict[str, list[str]] = defaultdict(list)
    for code in stored_code(study.manifest).values():
        for name, digest in code.files.items():
            if digest not in found[name]:
                found[name].append(digest)
    return found


def version_note(studies: Mapping[str, StoredStudy]) -> str:
    """Say for a caption which version of each plug-in some studies, by name, ran."""
    listed = [
        f"{key} {text}" + (f" in {name}" if len(studies) > 1 else "")
        for name, study in studies.items()
        for key, text in plugin_versions(study).items()
    ]
    return f"Code: {'; '.join(listed)}." if listed else ""


def other_revisions(studies: Mapping[str, StoredStudy]) -> Iterator[str]:
    """Yield a line for each method or plug-in with several revisions, and one for the files."""
    ran: dict[str, dict[str, int | str]] = defaultdict(dict)
    digests: dict[str, set[str]] = defaultdict(set)
    for name, study in studies.items():
        methods = set(study.summary.get_column("method", default=[]))
        for key, revision in stored_revisions(study.manifest).items():
            if key in methods or isinstance(revision, str):
                ran[key][name] = revision
        for file, own in file_digests(study).items():
            digests[file].update(own)
    for key, found in sorted(ran.items()):
        if len(set(found.values())) > 1:
            listed = ", ".join(f"{revision} in {name}" for name, revision in found.items())
            yield f"NOTE: the revision of {key} is {listed}."
    if files := sorted(file for file, own in digests.items() if len(own) > 1):
        more = f", and {len(files) - _MOST_FILES} more" if len(files) > _MOST_FILES else ""
        yield f"NOTE: the versions differ in the files {', '.join(files[:_MOST_FILES])}{more}."


class Machines:
    """Gives a letter to each kind of machine on which some entries were timed."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        names = dict.fromkeys(name for entry in entries for name in entry.machines)
        self._letters = {
            name: string.ascii_uppercase[k % 26] + (str(k // 26) if k >= 26 else "")
            for k, name in enumerate(names)
        }

    def __bool__(self) -> bool:
        """Say whether there are several, so that times need a mark."""
        return len(self._letters) > 1

    def of(self, entry: Entry) -> str:
        """Return the letters of an entry."""
        return "+".join(sorted(self._letters[name] for name in entry.machines))

    @property
    def note(self) -> str:
        """What the letters mean, if there are several."""
        listed = "; ".join(f"{letter}: {name}" for name, letter in self._letters.items())
        text = f"Times are from several machines or placements ({listed}), and do not compare."
        return text if self else ""
