"""Who the user is to a store that many share."""

import configparser
import getpass
import os
from urllib.parse import unquote, urlsplit

from dmot_ray.errors import StudyError
from dmot_ray.mlflow_view.calls import time_limit


def login_name(uri: str) -> str:
    """Return the user's name on a server. With a token, it is their name on this machine."""
    address = urlsplit(uri)
    if address.username and address.password:  # A name alone may be a token.
        return unquote(address.username)
    saved = configparser.ConfigParser(interpolation=None)
    saved.read(os.path.expanduser("~/.mlflow/credentials"))
    return (
        os.environ.get("MLFLOW_TRACKING_USERNAME")
        or saved.get("mlflow", "mlflow_tracking_username", fallback="")
        or getpass.getuser()
    )


def databricks_home(uri: str) -> str:
    """Return the user's folder in the workspace of `databricks` or `databricks://PROFILE`."""
    from databricks.sdk import WorkspaceClient

    try:
        with time_limit():
            user = WorkspaceClient(profile=urlsplit(uri).netloc or None).current_user.me()
    except (OSError, ValueError) as error:
        raise StudyError(
            "it does not tell your folder. Check your login, or set MLFLOW_EXPERIMENT_NAME to a "
            f"path such as /Shared/NAME. It said: {error}"
        ) from error
    return f"/Users/{user.user_name}"
