"""Quick checks of a cluster's address, where Ray itself would wait for minutes."""

import os
import socket
from urllib.parse import urlsplit

from dmot_ray.errors import InputError

TIMEOUT = 10.0
TOKEN_HELP = (
    "Put the cluster's token in RAY_AUTH_TOKEN, or name its file in RAY_AUTH_TOKEN_PATH; "
    "`ray get-auth-token` prints it on the head. For a cluster that has none, set "
    "RAY_AUTH_MODE=disabled."
)
JOINING_HELP = (
    "a study joins a cluster from one of its machines, by `auto` or HOST:6379, and not through Ray "
    "Client. From elsewhere, use `dmot submit --address http://HOST:8265`, or `submit_study`."
)
_WEB = ("http://", "https://")


def cluster_address(given: str | None) -> str | None:
    """Return the cluster to join: the one given, or `RAY_ADDRESS`; None starts a private one.

    A `RAY_ADDRESS` of the Jobs API is there for `submit`, and is passed over.
    """
    inherited = os.environ.get("RAY_ADDRESS", "")
    address = given or ("" if inherited.startswith(_WEB) else inherited)
    if "://" in address:
        source = f"--address {address}" if given else f"RAY_ADDRESS is {address}"
        raise InputError(f"{source}: {JOINING_HELP} `--address local` runs on this machine.")
    return None if address in ("", "local") else address


def jobs_address(given: str | None) -> str:
    """Return the Jobs API's URL: the one given, one of the environment, or that of this machine."""
    inherited = [os.environ.get(name, "") for name in ("RAY_API_SERVER_ADDRESS", "RAY_ADDRESS")]
    address = given or next((each for each in inherited if "://" in each), "http://127.0.0.1:8265")
    address = address if "://" in address else f"http://{address}"
    if not address.startswith(_WEB):
        source = f"--address {address}" if given else f"the environment names {address}"
        raise InputError(f"{source}, which is no Jobs API: give --address http://HOST:8265.")
    return address


def check_listening(address: str, example: str) -> None:
    """Refuse an address at which nothing accepts a connection."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port or {"http": 80, "https": 443}.get(parts.scheme)
    except ValueError:
        host = port = None
    if not host or not port:
        raise InputError(f"--address {address}: write it as {example}.")
    try:
        socket.create_connection((host, port), TIMEOUT).close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"no Ray cluster answers at {address}: {error}.") from error
