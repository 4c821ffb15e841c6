import pytest

from dmot_ray.mlflow_view.process import link_line
from dmot_ray.mlflow_view.view import page_of

HOSTED = [
    "databricks",
    "databricks://profile",
    "azureml://example.invalid/mlflow",
    "arn:aws:sagemaker:eu-west-1:1:mlflow-tracking-server/ours",
]


@pytest.mark.parametrize("uri", HOSTED)
def test_a_hosted_store_gets_no_link_to_this_machine_and_is_not_served(uri, monkeypatch, dmot):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    assert link_line(page_of("42", "key")) == f"MLflow: {uri}, in the experiment with the id 42"
    code, _, err = dmot("ui", "--no-browser", "--port=0")  # With this port, no server can start.
    assert (code, "a service with pages of its own" in err) == (2, True)


@pytest.mark.parametrize(
    "uri", ["sqlite:///a.db", "postgresql+psycopg2://me:hunter22@db/mlflow", "mlruns", "C:/mlruns"]
)
def test_a_store_of_ones_own_is_linked_through_dmot_ui(uri, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    line = link_line(page_of("42", None))
    assert "`dmot ui` opens at\n  http://127.0.0.1:" in line
    assert "hunter22" not in line
