"""A folder on disk or at a pyarrow filesystem URI, whose files appear whole or not at all."""

import contextlib
import json
import os
import secrets
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.fs
from filelock import FileLock, Timeout

from dmot_ray.errors import InputError, StudyError
from dmot_ray.io.formats.writing import replacing
from dmot_ray.text import redact

_LEASE = 60.0


class Folder:
    """Files by relative name.

    Attributes:
        given: The location as it was given, with any credentials.
        local: The path, unless the folder is elsewhere.
    """

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.given = text = os.fspath(location)
        try:
            self._fs, self._root = pyarrow.fs.FileSystem.from_uri(
                text if "://" in text else Path(text).expanduser().absolute().as_uri()
            )
        except (pa.ArrowException, OSError) as error:
            raise InputError(redact(f"{text}: {error}")) from None
        self._name, self._root = redact(text), self._root.rstrip("/")
        self.local = Path(self._root) if self._fs.type_name == "local" else None

    def __str__(self) -> str:
        return self._name

    def names(self, inner: str = "") -> list[str]:
        """Return what the folder, or one inside it, holds; hidden files aside."""
        chosen = pyarrow.fs.FileSelector(f"{self._root}/{inner}".rstrip("/"), allow_not_found=True)
        try:
            found = self._fs.get_file_info(chosen)
        except OSError as error:
            raise InputError(f"{self}: cannot be listed as a folder: {error}") from error
        return sorted(each.base_name for each in found if not each.base_name.startswith("."))

    def has(self, name: str) -> bool:
        """Say whether a file exists."""
        return bool(self._fs.get_file_info(f"{self._root}/{name}").is_file)

    def sizes(self) -> dict[str, int]:
        """Return the size of every file that is not hidden, by its relative name."""
        found = self._fs.get_file_info(pyarrow.fs.FileSelector(self._root, True, recursive=True))
        shown = (each for each in found if each.is_file and not each.base_name.startswith("."))
        return dict(sorted((each.path[len(self._root) + 1 :], each.size) for each in shown))

    def read(self, name: str, offset: int = 0, size: int | None = None) -> bytes:
        """Return a file's content, or a part of it."""
        try:
            with self._fs.open_input_file(f"{self._root}/{name}") as file:
                return bytes(file.read_at(file.size() if size is None else size, offset))
        except OSError as error:
            raise InputError(f"{self}: {name} cannot be read: {error}") from error

    def open(self, name: str) -> IO[bytes]:
        """Return a file in which to read here and there."""
        try:
            file: IO[bytes] = self._fs.open_input_file(f"{self._root}/{name}")
        except OSError as error:
            raise InputError(f"{self}: {name} cannot be read: {error}") from error
        return file

    @contextlib.contextmanager
    def _failing_clearly(self, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cure = "Nothing has been written: give another --out, or make this one writable."
            with contextlib.suppress(OSError):
                if self.has("manifest.json"):
                    cure = (
                        "The finished runs are kept: mend that, and run the same command with "
                        f"--out {self} to go on."
                    )
            cause = redact(str(error.strerror or error))
            raise StudyError(f"{self}: cannot write {name}: {cause}. {cure}") from error

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[IO[bytes]]:
        """Yield a file that takes the place of `name` if the block ends well."""
        with self._failing_clearly(name):
            if self.local:
                with replacing(self.local / name) as temporary, temporary.open("wb") as file:
                    yield file
                return
            target = f"{self._root}/{name}"
            partial = f"{os.path.dirname(target)}/.{secrets.token_hex(8)}.tmp"
            if self._fs.type_name not in ("s3", "gcs", "abfs"):
                self._fs.create_dir(os.path.dirname(target))
            with self._fs.open_output_stream(partial) as stream:
                yield stream
            self._fs.move(partial, target)

    def write(self, name: str, content: bytes) -> None:
        """Write a whole file."""
        with self.writing(name) as file:
            file.write(content)

    def remove(self, name: str) -> None:
        """Delete a file, if it is there."""
        if self.has(name):
            self._fs.delete_file(f"{self._root}/{name}")

    @contextlib.contextmanager
    def locked(self, purpose: str = "driver", target: str = "") -> Iterator[None]:
        """Keep other processes of one purpose and target out. The lock ends with its holder."""
        name = f".{purpose}{target and '-'}{target}.lock"
        busy = InputError(f"{self}: another {purpose} is working on it. Wait for that, or stop it.")
        if not self.local:
            with self._leased(name, busy):
                yield
            return
        lock = FileLock(self.local / name)
        try:
            with self._failing_clearly("its lock"), contextlib.suppress(Timeout):
                self.local.mkdir(parents=True, exist_ok=True)
                lock.acquire(timeout=0)
            if not lock.is_locked:
                raise busy
            yield
        finally:
            lock.release()

    def has_driver(self) -> bool:
        """Say whether a study is running in the folder, as far as its lock tells."""
        if not self.local:
            return self._is_leased(".driver.lock")
        try:
            with self.locked():
                return False
        except (InputError, StudyError) as error:  # The second, of a folder that is read-only.
            return isinstance(error, InputError)

    def _is_leased(self, name: str) -> bool:
        return self.has(name) and json.loads(self.read(name))["until"] > time.time()

    @contextlib.contextmanager
    def _leased(self, name: str, busy: InputError) -> Iterator[None]:
        """An object store has no locks, so a file is renewed for as long as its holder lives."""
        owner, ended = secrets.token_hex(8), threading.Event()

        def renew() -> None:
            self.write(name, json.dumps({"owner": owner, "until": time.time() + _LEASE}).encode())

        def keep() -> None:
            while not ended.wait(_LEASE / 4):
                with contextlib.suppress(StudyError):
                    renew()

        if self._is_leased(name):
            raise InputError(f"{busy} The lock of one that died ends within {_LEASE:g} s.")
        renew()
        time.sleep(1)  # Of two that began together, the later writer wins.
        if json.loads(self.read(name))["owner"] != owner:
            raise busy
        keeper = threading.Thread(target=keep, daemon=True)
        keeper.start()
        try:
            yield
        finally:
            ended.set()
            keeper.join()
            with contextlib.suppress(OSError):
                self.remove(name)
