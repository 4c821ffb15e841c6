import json
import re
from importlib import metadata

import jsonschema
import kubernetes_validate
import pytest
from helpers import ROOT
from manifests import container, rendered, spec_of, templates, variables

import dmot_ray


def closed(schema):
    """Return a schema that refuses unknown fields, which an API server would silently drop."""
    if not isinstance(schema, dict):
        return schema
    inner = {key: closed(value) for key, value in schema.items()}
    return (
        {"additionalProperties": False, **inner}
        if schema.get("type") == "object" and "properties" in schema
        else inner
    )


def test_built_in_resources_are_valid():
    resources = [each for each in rendered() if not each["apiVersion"].startswith("ray.io")]
    assert {"NetworkPolicy", "PersistentVolumeClaim", "Deployment"} <= {
        each["kind"] for each in resources
    }
    for resource in resources:
        kubernetes_validate.validate(resource, kubernetes_validate.latest_version(), strict=True)


@pytest.mark.parametrize("kind", ["RayCluster", "RayJob"])
@pytest.mark.slow
def test_kuberay_resources_are_valid(data, kind):
    schema = closed(
        json.loads((data / f"kuberay/{kind.lower()}s.v1.schema.json").read_text())["properties"][
            "spec"
        ]
    )
    jsonschema.validate(spec_of(kind), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**spec_of(kind), "misspelt": 1}, schema)


def test_pods_are_limited_probed_and_not_root():
    for role, template in templates().items():
        assert template["spec"]["securityContext"]["runAsNonRoot"]
        assert set(container(role)["resources"]["limits"]) == {"cpu", "memory"}
        assert role == "submitter" or {"readinessProbe", "livenessProbe"} <= set(container(role))
        assert role == "postgres" or container(role)["image"] == f"dmot-ray:{dmot_ray.__version__}"
        assert not [name for name in variables(role) if re.search("PASSWORD|TOKEN|SECRET", name)]
    assert "Secret" not in {each["kind"] for each in rendered()}


def test_the_cluster_autoscales_and_asks_for_a_token():
    spec = spec_of("RayCluster")
    assert (spec["authOptions"], spec["enableInTreeAutoscaling"]) == ({"mode": "token"}, True)
    assert spec["rayVersion"] == metadata.version("ray")


def test_the_manifests_suit_kuberay():
    assert spec_of("RayCluster")["upgradeStrategy"] == {"type": "Recreate"}
    assert spec_of("RayCluster")["autoscalerOptions"]["version"] == "v2"
    job = spec_of("RayJob")  # A deadline would end the RayJob, and leave its study running.
    assert "activeDeadlineSeconds" not in job
    assert job["entrypoint"].startswith("timeout ")
    [policy] = (
        e["spec"]
        for e in rendered()
        if (e["kind"], e["metadata"]["name"]) == ("NetworkPolicy", "ray")
    )
    [operator] = policy["ingress"][1]["from"]
    assert operator["podSelector"]["matchLabels"] == {
        "app.kubernetes.io/component": "kuberay-operator"
    }


def test_rays_pods_have_probes_that_need_no_program_in_the_image():
    for role in ("head", "worker"):  # Only a pod without its own gets KubeRay's.
        for probe in ("readinessProbe", "livenessProbe"):
            assert "tcpSocket" in container(role)[probe]


def test_no_volume_hides_the_kernels_of_the_image():
    cache = re.search(r"NUMBA_CACHE_DIR=(\S+)", (ROOT / "Dockerfile").read_text())[1]
    for role in ("head", "worker"):
        mounts = container(role).get("volumeMounts", ())
        assert not [each for each in mounts if cache.startswith(each["mountPath"])]


def test_the_dockerfile_copies_what_exists():
    copied = re.findall(r"(?m)^COPY (.+) \S+$", (ROOT / "Dockerfile").read_text())
    assert "jobs" in copied
    assert all((ROOT / name).exists() for line in copied for name in line.split())
