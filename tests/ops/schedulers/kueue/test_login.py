"""Kubeconfigs, against a server that says who it was asked by."""

import base64
import json
import os
import ssl
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx2 as httpx
import pytest

from orgmarket.ops.schedulers.kueue.login import log_in
from orgmarket.schemas.errors import ServiceError
from support.cli import invoke


class Echo(BaseHTTPRequestHandler):
    def do_GET(self):
        token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        self.send_response(401 if token in self.server.expired else 200)
        self.end_headers()
        self.wfile.write((token or "a certificate" * bool(self.connection.getpeercert())).encode())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("login")
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out crt"
    command += " -subj /CN=me -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=folder / "crt")
    tls.load_cert_chain(folder / "crt", folder / "key")
    tls.verify_mode = ssl.CERT_OPTIONAL
    with HTTPServer(("127.0.0.1", 0), Echo) as running:
        running.socket = tls.wrap_socket(running.socket, server_side=True)
        running.folder, running.expired = folder, set()
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def kubeconfig(server, user, name="config", trust=(("certificate-authority", "crt"),)):
    cluster = {"server": f"https://127.0.0.1:{server.server_port}"} | dict(trust)
    config = {
        "current-context": name,
        "clusters": [{"name": "c", "cluster": cluster}],
        "users": [{"name": "u", "user": user}],
        "contexts": [{"name": name, "context": {"cluster": "c", "user": "u"}}],
    }
    (server.folder / name).write_text(json.dumps(config))
    return str(server.folder / name)


def plugin(command, *args):
    version, env = "client.authentication.k8s.io/v1", [{"name": "WHO", "value": "me"}]
    return {"exec": {"apiVersion": version, "command": command, "args": args, "env": env}}


def test_a_client_certificate_in_a_file_or_inline(server):
    files = {"client-certificate": "crt", "client-key": "key"}
    inline = {
        f"{key}-data": base64.b64encode((server.folder / name).read_bytes()).decode()
        for key, name in files.items()
    }
    for user in files, inline:
        assert log_in(kubeconfig(server, user)).get("/").text == "a certificate"


def test_a_server_must_be_trusted(server):
    with pytest.raises(httpx.ConnectError, match="CERTIFICATE_VERIFY_FAILED"):
        log_in(kubeconfig(server, {"token": "t"}, trust={})).get("/")
    assert log_in(kubeconfig(server, {"token": "t"}, trust={"insecure-skip-tls-verify": True})).get("/").text


@pytest.mark.parametrize("user", [{"tokenFile": "token"}, None])
def test_a_token_is_fetched_anew_once_it_is_refused(server, user):
    file, server.expired = server.folder / "token", set()
    script = """
import json, os, sys
assert os.environ["WHO"] == "me" and json.loads(os.environ["KUBERNETES_EXEC_INFO"])["apiVersion"][-2:] == "v1"
print(json.dumps({"status": {"token": open(sys.argv[1]).read()}}))
"""
    client = log_in(kubeconfig(server, user or plugin(sys.executable, "-Sc", script, str(file))))
    for token in "old\n", "new\n":
        file.write_text(token)
        assert client.get("/").text == "old"
    server.expired = {"old"}
    assert client.get("/").text == "new"


@pytest.mark.parametrize(
    ("user", "cause"),
    [
        (plugin("./missing"), "cannot run the kubeconfig's plugin ./missing: No such file"),
        (plugin(sys.executable, "-Sc", "raise SystemExit('log in first')"), "gave no token: log in first"),
    ],
)
def test_a_plugin_that_fails_is_quoted(server, user, cause):
    with pytest.raises(ServiceError, match=cause):
        log_in(kubeconfig(server, user)).get("/")


def test_of_several_files_the_one_with_the_context_is_used(server):
    files = [str(server.folder / "gone"), *(kubeconfig(server, {"token": name}, name) for name in "ab")]
    assert [log_in(os.pathsep.join(files), context).get("/").text for context in (None, "b")] == ["a", "b"]


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (None, [], "not found"),
        ("- a list", [], "is no kubeconfig"),
        ("{", [], "--kubeconfig: while parsing"),
        ("{clusters: [], contexts: []}", ["--context", "prod"], "Context 'prod' not found"),
        (None, ["--holder-label", "a b"], "--holder-label"),
        (None, ["--rename", "a"], "must be OLD=NEW"),
    ],
)
def test_bad_options_are_named(tmp_path, content, flags, cause):
    if content:
        (tmp_path / "config").write_text(content)
    done = invoke("connect", "kueue", "--snapshot", "--kubeconfig", tmp_path / "config", *flags)
    assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr
