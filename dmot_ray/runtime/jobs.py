"""A client of the Ray Jobs API that never waits long, and says why it failed."""

import base64
import contextlib
import secrets
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from dmot_ray.errors import InputError, StudyError, suggest
from dmot_ray.runtime import hooks
from dmot_ray.runtime.addresses import TIMEOUT, TOKEN_HELP, check_listening, jobs_address
from dmot_ray.runtime.variables import environment, token_mode

_ENDED = ("SUCCEEDED", "FAILED", "STOPPED")
_OUTAGE = 60.0  # Seconds for which a follower puts up with a head that does not answer.
_COURIER = {"dmot.courier": "yes"}  # The metadata of a job that only brings something back.
_SETTLING = 10.0  # Seconds. A job that is deleted as it ends is put back by Ray, as a failed one.


class Job(NamedTuple):
    """A study on a cluster.

    Attributes:
        id: The Ray submission id.
        name: The study's.
        status: PENDING, RUNNING, SUCCEEDED, FAILED or STOPPED.
        started: In seconds since 1970.
        out: Its results folder, as given to `submit`.
        exit_code: Of its driver, once that has ended.
        message: What Ray says of its state.
    """

    id: str
    name: str
    status: str
    started: float
    out: str
    exit_code: int | None
    message: str


def _job(details: Any) -> Job:
    name, out = details.metadata.get("dmot.name", ""), details.metadata["dmot.out"]
    started, message = (details.start_time or 0) / 1000, (details.message or "").partition("\n")[0]
    return Job(
        details.submission_id,
        name,
        details.status.value,
        started,
        out,
        details.driver_exit_code,
        message,
    )


class JobsClient:
    """Talks to a Jobs API; by default that of `RAY_API_SERVER_ADDRESS`, or of this machine."""

    def __init__(self, address: str | None) -> None:
        self.address = jobs_address(address)
        check_listening(self.address, "http://HOST:8265")
        # The two addresses would otherwise win over the one that was asked for.
        with environment({"RAY_API_SERVER_ADDRESS": None, "RAY_ADDRESS": None, **token_mode()}):
            from ray.job_submission import JobSubmissionClient

            try:
                with self._explained():
                    self._client = hooks.impatient(JobSubmissionClient, TIMEOUT)(self.address)
            except StudyError as error:
                raise InputError(
                    f"no Ray Jobs API answers at {self.address}; its port is usually 8265."
                ) from error

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        from ray.exceptions import AuthenticationError

        try:
            yield
        except (OSError, RuntimeError, ValueError, KeyError, AuthenticationError) as error:
            if isinstance(error, AuthenticationError) or "Authentication" in str(error):
                raise InputError(
                    f"{self.address} refused access: it needs a valid token, or is no Ray Jobs "
                    f"API. {TOKEN_HELP}"
                ) from error
            raise StudyError(
                f"the cluster at {self.address} did not answer well: {error}"
            ) from error

    def submit(self, command: str, folder: Path, metadata: Mapping[str, str]) -> str:
        """Upload a folder and run a command in it; return the job's id."""
        job_id = f"dmot-{secrets.token_hex(4)}"
        hooks.quiet_uploads()
        with self._explained():
            self._client.submit_job(
                entrypoint=command,
                submission_id=job_id,
                runtime_env={"working_dir": str(folder)},
                metadata=dict(metadata),
            )
        return job_id

    def jobs(self) -> list[Job]:
        """Return the cluster's studies, oldest first."""
        with self._explained():
            found = [
                _job(each)
                for each in self._client.list_jobs()
                if "dmot.out" in (each.metadata or {})
            ]
        return sorted(found, key=lambda job: job.started)

    def job(self, job_id: str) -> Job:
        """Return one study."""
        known = {job.id: job for job in self.jobs()}
        if job_id not in known:
            hint = suggest(job_id, known) if known else "It has none."
            raise InputError(
                f"the cluster at {self.address} has no job '{job_id}'. {hint} A head forgets its "
                "jobs when it restarts; `dmot jobs fetch --folder DIR` needs only their folder."
            )
        return known[job_id]

    def logs(self, job_id: str) -> str:
        """Return all that a job has printed."""
        with self._explained():
            return str(self._client.get_job_logs(job_id))

    def _lines(self, job_id: str) -> Iterator[str]:
        """Yield a job's lines until it ends."""
        shown, heard, pause = 0, time.monotonic(), 0.2
        while True:
            try:
                with self._explained():
                    ended = self._client.get_job_status(job_id).value in _ENDED
                lines, heard = self.logs(job_id).split("\n")[:-1], time.monotonic()
            except StudyError:
                if time.monotonic() - heard > _OUTAGE:
                    raise
                ended, lines = False, []
            yield from lines[shown:]
            if ended:
                return
            shown, pause = max(shown, len(lines)), min(1.1 * pause, 5.0)
            time.sleep(pause)

    def follow(self, job_id: str, say: Callable[[str], None]) -> None:
        """Pass on a job's lines until it ends."""
        for line in self._lines(job_id):
            say(line)

    def stop(self, job_id: str) -> None:
        """Stop a job, and wait until it has."""
        with self._explained():
            self._client.stop_job(job_id)
        self.follow(job_id, lambda _: None)

    def output_of(self, command: str, folder: Path) -> bytes:
        """Run a short job, and return the bytes that it prints in lines of `data:` and base 64.

        The logs are the Jobs API's only way back from a cluster, and Ray never deletes one. So the
        job prints `end`, and waits. When it is stopped, it empties its log.
        """
        job_id = self.submit(command, folder, _COURIER)
        parts = list[bytes]()
        last_words = "the job that sends the results has ended early; fetch them again."
        try:
            for line in self._lines(job_id):
                if line == "end":
                    return b"".join(parts)
                if line.startswith("data:"):
                    parts.append(base64.b64decode(line.removeprefix("data:")))
                elif line.strip() and job_id not in line:  # Ray's own lines name the job.
                    last_words = line
            raise StudyError(last_words)
        finally:
            with contextlib.suppress(StudyError), self._explained():
                self._client.stop_job(job_id)
                self._forget_couriers()

    def _forget_couriers(self) -> None:
        """Delete the records of `output_of`'s earlier jobs, whichever client started them."""
        couriers = [each for each in self._client.list_jobs() if each.metadata == _COURIER]
        now = max((each.start_time or 0 for each in couriers), default=0)  # By the head's clock.
        for each in couriers:
            if each.end_time and now - each.end_time > 1000 * _SETTLING:
                self._client.delete_job(each.submission_id)
