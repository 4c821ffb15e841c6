"""Real MLflow servers: behind a proxy that fails, with logins, and dressed up as Databricks."""

import json
import secrets
import shutil
import socket
import threading
import time
from pathlib import Path

import pytest
from helpers import ROOT, study
from mlflow import MlflowClient
from mlflow_servers import Answer, Request, mlflow_server, proxy

pytestmark = pytest.mark.slow
PASSWORD = secrets.token_hex(12)
RUNS = ["anchored", "cdp-wgl"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with mlflow_server(tmp_path_factory.mktemp("open")) as address:
        yield address


@pytest.fixture
def name():
    """Run a study into `out`, and return its name, which no other test has."""
    name = f"study-{secrets.token_hex(3)}"
    study({"name": name, "runs": 1, "fusion.methods": RUNS}, "out")
    return name


@pytest.fixture
def sync(dmot, monkeypatch):
    def run(uri, folder="out", **variables):
        with monkeypatch.context() as patch:
            for key, value in {"MLFLOW_TRACKING_URI": uri, **variables}.items():
                patch.setenv(key, value)
            return dmot("sync", folder)

    return run


def runs_in(uri, experiment):
    client = MlflowClient(uri)
    return client.search_runs([client.get_experiment_by_name(experiment).experiment_id])


def assert_logged_once(uri, name, experiment=None):
    runs = runs_in(uri, experiment or name)
    assert sorted(run.info.run_name for run in runs) == [*RUNS, name]
    assert {run.info.status for run in runs} == {"FINISHED"}
    child = next(run for run in runs if run.info.run_name == RUNS[0])
    assert len(MlflowClient(uri).get_metric_history(child.info.run_id, "by_step/ospa")) == 20


class Flaky:
    """Fails the first try of each run's creation, and the first request to any other endpoint."""

    def __init__(self, server, reply, after_commit):
        self._server = server
        self._reply = reply
        self._after_commit = after_commit
        self.failed = set()

    def __call__(self, request):
        key = request.endpoint
        if key == "runs/create":
            key = json.loads(request.body)["run_name"]
        if key in self.failed:
            return request.send(self._server)
        self.failed.add(key)
        if self._after_commit:
            request.send(self._server)
        return self._reply


@pytest.mark.parametrize(
    ("reply", "after_commit"),
    [(Answer(502), False), (Answer(503, headers=(("Retry-After", "1"),)), True), (None, True)],
    ids=["502 before the commit", "503 after it", "no answer after it"],
)
def test_a_fault_at_each_kind_of_request_loses_and_doubles_nothing(
    server, name, sync, reply, after_commit
):
    client = MlflowClient(server)
    deleted = client.create_experiment(name)  # So that it must be restored, renamed and deleted.
    client.delete_experiment(deleted)
    with proxy(flaky := Flaky(server, reply, after_commit)) as address:
        code, _, err = sync(address)
        assert code == 0, err
    assert {name, *RUNS, "experiments/create", "experiments/restore"} <= flaky.failed
    assert_logged_once(server, name)
    old = client.get_experiment(deleted)
    assert (old.name, old.lifecycle_stage) == (f"{name} (deleted)", "deleted")
    [parent] = (run for run in runs_in(server, name) if run.info.run_name == name)
    report = Request("GET", f"/get-artifact?run_uuid={parent.info.run_id}&path=report.html")
    assert report.send(server).content == Path("out/report.html").read_bytes()


def test_a_tuning_is_not_doubled_either(server, sync):
    shutil.copytree(ROOT / "tests/stored/tuning-1", "out")
    with proxy(Flaky(server, Answer(503), after_commit=True)) as address:
        code, _, err = sync(address, MLFLOW_EXPERIMENT_NAME="tuned")
    assert code == 0, err
    names = sorted(run.info.run_name for run in runs_in(server, "tuned"))
    assert names == [*(f"trial {number}" for number in range(4)), "tuning cdp-wgl"]


def test_an_address_where_nothing_listens_is_not_tried_again(name, sync):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        code, _, err = sync(f"http://127.0.0.1:{held.getsockname()[1]}")
    assert code == 1
    assert "Connection refused). Start it, or correct MLFLOW_TRACKING_URI" in err


@pytest.mark.parametrize("fault", ["falls silent", "asks for an hour's patience"])
def test_a_server_that_stops_serving_is_given_up(server, name, sync, fault):
    released = threading.Event()
    failures = []

    def answer(request):
        if request.endpoint != "runs/log-batch":
            return request.send(server)
        failures.append(time.monotonic())
        if fault == "falls silent":
            released.wait()
            return None
        return Answer(429, headers=(("Retry-After", "3600"),))

    with proxy(answer) as address:
        code, _, err = sync(address, MLFLOW_HTTP_REQUEST_TIMEOUT="4")
        released.set()
    assert time.monotonic() - failures[0] < 30  # All of MLflow's tries would take 54 s or more.
    assert (code, "within 8 s" in err) == (1, True), err
    assert sync(server).code == 0
    assert_logged_once(server, name)


@pytest.fixture(scope="module", params=["READ", "NO_PERMISSIONS"])
def login(request, tmp_path_factory):
    """Return a function that gives a user's address of a server with logins."""
    pytest.importorskip("flask_wtf", reason="MLflow's logins need Flask-WTF")
    import requests

    folder = tmp_path_factory.mktemp("logins")
    (folder / "auth.ini").write_text(
        f"[mlflow]\ndefault_permission = {request.param}\n"
        "database_uri = sqlite:///users.db\nadmin_username = admin\n"
    )
    with mlflow_server(
        folder,
        "--app-name=basic-auth",
        MLFLOW_AUTH_CONFIG_PATH=str(folder / "auth.ini"),
        MLFLOW_AUTH_ADMIN_PASSWORD=PASSWORD,
        MLFLOW_FLASK_SERVER_SECRET_KEY=secrets.token_hex(16),
    ) as address:
        for user in ("ann", "bob"):
            requests.post(
                f"{address}/api/2.0/mlflow/users/create",
                json={"username": user, "password": PASSWORD},
                auth=("admin", PASSWORD),
            ).raise_for_status()
        yield lambda user: address.replace("//", f"//{user}:{PASSWORD}@") if user else address


def test_the_second_user_of_a_name_gets_an_experiment_of_their_own(login, name, sync):
    assert sync(login("ann")).code == 0
    by_variables = {"MLFLOW_TRACKING_USERNAME": "bob", "MLFLOW_TRACKING_PASSWORD": PASSWORD}
    for code, _, err in (sync(login("bob")), sync(login(None), **by_variables)):
        assert code == 0, err
        assert f"so this goes to '{name} (bob)'" in err
        assert PASSWORD not in err
    assert_logged_once(login("ann"), name)
    assert_logged_once(login("bob"), name, f"{name} (bob)")


def test_a_refusal_names_the_setting_that_cures_it(login, name, sync):
    MlflowClient(login("ann")).create_experiment(name)
    code, _, err = sync(login("bob"), MLFLOW_EXPERIMENT_NAME=name)
    assert (code, "Set MLFLOW_EXPERIMENT_NAME to a new name" in err) == (1, True), err
    assert sync(login("bob"), MLFLOW_EXPERIMENT_NAME=f"new {name}").code == 0
    code, _, err = sync(login(None))
    assert (code, "Set MLFLOW_TRACKING_USERNAME" in err) == (1, True), err


@pytest.mark.parametrize(
    ("given", "path"),
    [
        ("", "/Users/ann@example.com/{}"),
        ("our {}", "/Users/ann@example.com/our {}"),
        ("/Shared/{}", "/Shared/{}"),
    ],
)
def test_on_databricks_an_experiment_is_a_path_and_no_link_is_made_up(
    server, name, sync, given, path
):
    """MLflow's client for Databricks talks to a proxy on loopback, which knows the user."""

    def workspace(request):
        if request.path.startswith("/api/2.0/preview/scim/v2/Me"):
            return Answer(200, b'{"userName": "ann@example.com"}')
        if request.endpoint == "experiments/create":
            body = {**json.loads(request.body), "artifact_location": Path.cwd().as_uri()}
            request = request._replace(body=json.dumps(body).encode())
        return request.send(server)

    with proxy(workspace) as address:
        code, _, err = sync(
            "databricks",
            DATABRICKS_HOST=address,
            DATABRICKS_TOKEN="made-up-token",
            DATABRICKS_AUTH_TYPE="pat",
            MLFLOW_EXPERIMENT_NAME=given.format(name),
        )
    assert code == 0, err
    assert_logged_once(server, name, path.format(name))
    number = MlflowClient(server).get_experiment_by_name(path.format(name)).experiment_id
    assert err == f"MLflow: databricks, in the experiment with the id {number}\n"
