"""A real MLflow server on loopback, and a proxy to put in front of one."""

import contextlib
import http.client
import http.server
import os
import sys
import threading
from typing import NamedTuple

from helpers import free_port, started, wait_for


class Answer(NamedTuple):
    status: int
    content: bytes = b""
    headers: tuple[tuple[str, str], ...] = ()


class Request(NamedTuple):
    method: str
    path: str
    body: bytes | None = None
    kind: str = "application/json"

    @property
    def endpoint(self):
        return self.path.partition("?")[0].removeprefix("/api/2.0/mlflow/")

    def send(self, server):
        connection = http.client.HTTPConnection(server.removeprefix("http://"))
        with contextlib.closing(connection):
            connection.request(self.method, self.path, self.body, {"Content-Type": self.kind})
            answer = connection.getresponse()
            return Answer(answer.status, answer.read())


@contextlib.contextmanager
def mlflow_server(folder, *options, **variables):
    """Yield the address of a server that keeps all its files in a folder."""
    port = free_port()
    address = f"http://127.0.0.1:{port}"
    command = [sys.executable, "-m", "mlflow", "server", f"--port={port}", "--workers=1", *options]
    variables = {**os.environ, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **variables}
    with started(command, folder / "log", cwd=folder, env=variables) as process:

        def healthy():
            assert process.poll() is None, (folder / "log").read_text()
            with contextlib.suppress(OSError):
                return Request("GET", "/health").send(address).status == 200

        wait_for(healthy, "MLflow")
        yield address


@contextlib.contextmanager
def proxy(answer):
    """Yield the address of a server that asks a function. If that returns None, it hangs up."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))) or None
            reply = answer(Request(self.command, self.path, body, self.headers.get_content_type()))
            if reply is None:
                return
            self.send_response(reply.status)
            for header in (*reply.headers, ("Content-Length", len(reply.content))):
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(reply.content)

        do_POST = do_PUT = do_GET

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
