"""k8s/ on a real Kubernetes API server, and Ray's real autoscaler. There is no operator or kubelet.

Where a pod should be, the test registers it and starts its Ray as a local process.
"""

import copy
import gzip
import json
import secrets
import shutil

import pytest
import yaml
from helpers import ROOT, wait_for
from hosts import lan
from kubernetes_api import ApiServer
from manifests import templates, variables
from service import API, flags, start_ray

import dmot_ray

pytestmark = pytest.mark.slow
STRICT = ["--validate=strict", "--warnings-as-errors"]


@pytest.fixture(scope="module")
def definitions(data):
    files = [data / f"kuberay/{kind}.crd.yaml.gz" for kind in ("rayclusters", "rayjobs")]
    if not all(each.exists() for each in files):
        pytest.skip("needs KubeRay's CRDs in DMOT_TEST_DATA (docs/contributing.md)")
    return [yaml.safe_load(gzip.decompress(each.read_bytes())) for each in files]


@pytest.fixture(scope="module")
def hosts(definitions):
    with lan(2) as made:
        yield made


@pytest.fixture(scope="module")
def api(definitions, hosts):
    """Return a server on which the commands of docs/cluster.md have been run."""
    server = ApiServer(hosts[0])
    for definition in definitions:
        server.define(definition)
    server.kubectl("apply", *STRICT, "-f", ROOT / "k8s/namespace.yaml")
    secret = ["secret", "generic", "postgres", f"--from-literal=password={secrets.token_hex(24)}"]
    server.kubectl("-n", "dmot", "create", *secret)
    server.kubectl("-n", "dmot", "create", "serviceaccount", "default")  # A controller's job.
    server.kubectl("apply", *STRICT, "-k", ROOT / "k8s")
    server.kubectl("apply", *STRICT, "-k", ROOT / "k8s/scalability")
    return server


def pod(name, template, labels=()):
    spec = copy.deepcopy(template["spec"])
    metadata = {"name": name, "namespace": "dmot", "labels": dict(labels)}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}


def test_each_pod_is_admitted_to_the_restricted_namespace(api):
    for role, template in templates().items():
        admitted = pod(role, template)
        if role == "postgres":  # Its StatefulSet would add the volume.
            admitted["spec"]["volumes"] = [{"name": "data", "emptyDir": {}}]
        api.create(admitted, "--dry-run=server", *STRICT)
    del admitted["spec"]["securityContext"]
    assert "violates PodSecurity" in api.create(admitted, "--dry-run=server", check=False).stderr


def test_a_ray_job_can_be_replaced(api):
    assert "replaced" in api.kubectl("replace", "--force", "-k", ROOT / "k8s/scalability").stdout


def test_a_new_image_reaches_every_template_and_asks_for_new_pods(api, tmp_path):
    folder = shutil.copytree(ROOT / "k8s", tmp_path / "k8s")
    settings = folder / "kustomization.yaml"
    settings.write_text(settings.read_text().replace(dmot_ray.__version__, "next"))
    api.kubectl("apply", *STRICT, "-k", folder)
    cluster = api.spec("raycluster/dmot")
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"], api.spec("deployment/mlflow")]
    images = {group["template"]["spec"]["containers"][0]["image"] for group in groups}
    assert images == {"dmot-ray:next"}
    assert cluster["upgradeStrategy"] == {"type": "Recreate"}


def start_pod(api, host, kind, group, template, *options):
    """Do for one pod what the operator and a kubelet would."""
    name = f"dmot-{kind}"
    labels = {"ray.io/cluster": "dmot", "ray.io/node-type": kind, "ray.io/group": group}
    api.create(pod(name, template, labels))
    [container] = template["spec"]["containers"]
    state = {"name": container["name"], "state": {"running": {}}}
    status = json.dumps({"status": {"phase": "Running", "containerStatuses": [state]}})
    api.kubectl("-n", "dmot", "patch", "pod", name, "--subresource=status", "--patch", status)
    start_ray(
        host,
        *options,
        RAY_enable_autoscaler_v2="true",
        RAY_CLOUD_INSTANCE_ID=name,
        RAY_NODE_TYPE_NAME=group,
    )


def test_a_waiting_study_makes_the_autoscaler_ask_for_more_workers(api, hosts):
    head, worker = hosts
    token = secrets.token_hex(16)
    for host in hosts:
        host.environment["RAY_AUTH_TOKEN"] = token
    head.environment["DMOT_WAIT_FOR_WORKERS"] = variables("head")["DMOT_WAIT_FOR_WORKERS"]
    address = f"{head.address}:6379"
    cluster = api.spec("raycluster/dmot")
    group = cluster["headGroupSpec"]
    options = ["--head", "--no-monitor", *flags(group["rayStartParams"])]
    start_pod(api, head, "head", "headgroup", group["template"], *options)
    [group] = cluster["workerGroupSpecs"]
    options = [f"--address={address}", *flags({**group["rayStartParams"], "num-cpus": 1})]
    start_pod(api, worker, "worker", group["groupName"], group["template"], *options)
    autoscaler = head.start(
        "ray",
        "kuberay-autoscaler",
        "--cluster-name=dmot",
        "--cluster-namespace=dmot",
        f"--gcs-address={address}",
        log="autoscaler.log",
        RAY_HEAD_POD_NAME="dmot-head",
        **api.variables_of_autoscaler(),
    )

    def log():
        text = (head.folder / "autoscaler.log").read_text()
        assert autoscaler.poll() is None, text
        return text

    def replicas():
        assert "Traceback" not in log(), log()
        return api.spec("raycluster/dmot")["workerGroupSpecs"][0]["replicas"]

    wait_for(lambda: log().count("Fetched pod data") >= 3, "some rounds of the autoscaler")
    assert replicas() == 1

    options = ["--runs=2000", "--placement=packed", "--detach"]
    job = head.run("dmot", "submit", "quickstart", API, *options).stdout.strip()
    wait_for(lambda: replicas() >= 10, "a demand for ten workers")
    assert replicas() <= group["maxReplicas"]
    assert "STOPPED" in head.run("dmot", "jobs", "stop", job, API).stdout
