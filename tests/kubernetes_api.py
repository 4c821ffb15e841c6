"""A real Kubernetes API server on a host's loopback. Nothing acts on what it stores."""

import json
import shutil

import pytest
from helpers import wait_for

PORT = 6443
_CERTIFICATES = """
key() { name=$1; shift; openssl req -newkey rsa:2048 -nodes -keyout $name.key "$@"; }
signed() {
    key $1 -subj $2 -out $1.csr
    echo "$3" > $1.extensions
    openssl x509 -req -in $1.csr -CA ca.crt -CAkey ca.key -extfile $1.extensions -out $1.crt
}
key ca -x509 -subj /CN=ca -addext keyUsage=keyCertSign -out ca.crt
signed server /CN=server subjectAltName=IP:127.0.0.1
signed admin /CN=admin/O=system:masters extendedKeyUsage=clientAuth
"""


class ApiServer:
    def __init__(self, host):
        for program in ("kube-apiserver", "etcd", "kubectl", "openssl"):
            if not shutil.which(program):
                pytest.skip(f"needs {program}, which .ci/run installs")
        self._host = host
        host.run("sh", "-ec", _CERTIFICATES)
        host.start("etcd", "--data-dir=etcd", log="etcd.log")  # It listens on loopback alone.
        process = host.start(
            "kube-apiserver",
            "--etcd-servers=http://127.0.0.1:2379",
            "--bind-address=127.0.0.1",
            f"--secure-port={PORT}",
            "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none",
            "--service-cluster-ip-range=10.78.0.0/24",
            "--authorization-mode=RBAC",
            "--client-ca-file=ca.crt",
            "--tls-cert-file=server.crt",
            "--tls-private-key-file=server.key",
            "--service-account-issuer=https://127.0.0.1",
            "--service-account-key-file=server.key",
            "--service-account-signing-key-file=server.key",
            log="apiserver.log",
        )

        def ready():
            assert process.poll() is None, (host.folder / "apiserver.log").read_text()
            return not self.kubectl("get", "--raw=/readyz", check=False).returncode

        wait_for(ready, "the API server")

    def kubectl(self, *arguments, check=True):
        return self._host.run(
            "kubectl",
            f"--server=https://127.0.0.1:{PORT}",
            "--certificate-authority=ca.crt",
            "--client-certificate=admin.crt",
            "--client-key=admin.key",
            *arguments,
            check=check,
        )

    def create(self, resource, *options, check=True):
        (self._host.folder / "resource.json").write_text(json.dumps(resource))
        return self.kubectl("create", "--filename=resource.json", *options, check=check)

    def define(self, definition):
        """Add a kind of resource, and wait until it is served."""
        self.create(definition)
        wait = ["wait", "--for=condition=Established", f"crd/{definition['metadata']['name']}"]
        wait_for(lambda: not self.kubectl(*wait, check=False).returncode, "a new kind")

    def spec(self, name):
        return json.loads(self.kubectl("-n", "dmot", "get", name, "--output=json").stdout)["spec"]

    def variables_of_autoscaler(self):
        """Return what leads Ray's autoscaler to this server."""
        home = self._host.home
        return {
            "KUBERNETES_SERVICE_HOST": "127.0.0.1",
            "KUBERNETES_SERVICE_PORT_HTTPS": str(PORT),
            "RAY_KUBERAY_CA_CERT_PATH": f"{home}/ca.crt",
            "RAY_KUBERAY_CLIENT_CERT_PATH": f"{home}/admin.crt",
            "RAY_KUBERAY_CLIENT_KEY_PATH": f"{home}/admin.key",
        }
