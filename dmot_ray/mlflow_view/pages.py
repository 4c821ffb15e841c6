"""Asking a running MLflow server which page to open."""

import json
import urllib.request
from typing import Any

from dmot_ray.mlflow_view.view import VIEW_TAG, page_of


def landing_page(port: int, study: str | None, *, is_tuning: bool = False) -> str | None:
    """Return the view of a study, a tuning or else the latest study, on a local server."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(what: str, **query: Any) -> list[dict[str, Any]]:
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/api/2.0/mlflow/{what}/search",
            json.dumps(query).encode(),
            {"Content-Type": "application/json"},
        )
        with direct.open(request, timeout=120) as answer:
            return list(json.load(answer).get(what, ()))

    found = ask("experiments", max_results=500, order_by=["last_update_time DESC"])
    experiments = {each["experiment_id"]: each for each in found}
    chosen = "tags.`dmot.key` = 'study'" + (f" and tags.`dmot.study` = '{study}'" if study else "")
    chosen = f"tags.`dmot.tuning` = '{study}'" if is_tuning else chosen
    for run in ask("runs", experiment_ids=list(experiments), filter=chosen, max_results=1):
        number = run["info"]["experiment_id"]
        if is_tuning:
            return page_of(number, None)
        key = next(tag["value"] for tag in run["data"]["tags"] if tag["key"] == "dmot.study")
        saved = any(tag["key"] == VIEW_TAG + key for tag in experiments[number].get("tags", ()))
        return page_of(number, key if saved else None)
    return None
