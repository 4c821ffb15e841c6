"""MLflow's server as `dmot ui` starts it, through MLflow's entry point for apps.

MLflow keeps its settings in the browser. A new visitor gets the traces of language models instead
of the runs, an open assistant, and names that are cut off. Here they get other defaults, and what
they have chosen themselves stays.
"""

import json
from typing import Any

from dmot_ray.mlflow_view.view import columns

_DEFAULTS = {  # By the beginning of a key in the browser's storage.
    "mlflow.workflowType_": "machine_learning",
    "mlflow.assistant.fab.autoOpenedOnFirstLoad_": True,
    "MLflowLocalStorage-1.1-ExperimentPage-": columns(
        [], ["progress", "ospa", "ospa2", "fusing_ms"]
    ),
}
_SCRIPT = f"""<script>{{
const defaults = Object.entries({json.dumps(_DEFAULTS)}), stored = Storage.prototype.getItem;
Storage.prototype.getItem = function (key) {{
  const found = defaults.find(([start]) => String(key).startsWith(start));
  return stored.call(this, key) ?? (found ? JSON.stringify(found[1]) : null);
}};
}}</script>""".encode()


def create_app() -> Any:
    """Return MLflow's own app, with a script added to its page."""
    from flask import Response, request
    from mlflow.server import app

    @app.after_request
    def add_script(response: Response) -> Response:
        if request.path == "/" and response.status_code == 200:
            response.direct_passthrough = False
            response.set_data(response.get_data().replace(b"</head>", _SCRIPT + b"</head>"))
        return response

    from mlflow.server.fastapi_app import app as served

    return served
