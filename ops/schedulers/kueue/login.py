"""An HTTP client that is logged in to Kubernetes. lightkube reads the kubeconfig.

Its own client is not used: that cannot time out a silent watch, and does not wait when it is throttled.
"""

import base64
import os
import ssl
import subprocess
import tempfile
import threading
from collections.abc import Callable, Generator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import httpx2 as httpx
import orjson
import yaml
from lightkube import ConfigError, KubeConfig, SingleConfig

from ....schemas.errors import InputError, ServiceError

_PLUGIN_SECONDS = 120


def log_in(kubeconfig: str | Path | None, context: str | None = None) -> httpx.Client:
    try:
        config = _chosen(str(kubeconfig or ""), context)
        timeout = httpx.Timeout(30, connect=10)
        server = config.cluster.server
        return httpx.Client(base_url=server, verify=_tls(config), auth=_auth(config), timeout=timeout)
    except (ConfigError, OSError, yaml.YAMLError, httpx.InvalidURL) as error:
        raise InputError.at("--kubeconfig", " ".join(str(error).split())[:300]) from None
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError.at("--kubeconfig", "is no kubeconfig with a cluster, user and context") from None


def _chosen(files: str, context: str | None) -> SingleConfig:
    """Of several files, as in $KUBECONFIG, the first that has the context."""
    paths = [Path(name).expanduser() for name in files.split(os.pathsep) if name]
    configs = [KubeConfig.from_file(path) for path in [*filter(Path.exists, paths)] or paths]
    configs = configs or [KubeConfig.from_env()]
    context = context or next((each.current_context for each in configs if each.current_context), None)
    config = next((each for each in configs if context in each.contexts), configs[0]).get(context)
    if config is None or config.user is None:
        raise ConfigError("its context names no user")
    return config


def _tls(config: SingleConfig) -> ssl.SSLContext:
    cluster, user = config.cluster, config.user
    with ExitStack() as files:

        def file(name: str | None, content: str | None) -> str | None:
            if not content:
                return name and str(config.abs_file(name))
            made = files.enter_context(tempfile.NamedTemporaryFile(buffering=0))
            made.write(base64.b64decode(content))
            return made.name

        if authority := file(cluster.certificate_auth, cluster.certificate_auth_data):
            tls = ssl.create_default_context(cafile=authority)
            # Python 3.13 refuses the authorities of older clusters, which kubectl accepts.
            tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
        else:
            tls = httpx.create_ssl_context(verify=not cluster.insecure)
        if user and (certificate := file(user.client_cert, user.client_cert_data)):
            tls.load_cert_chain(certificate, file(user.client_key, user.client_key_data))
    return tls


def _auth(config: SingleConfig) -> httpx.Auth | None:
    user = config.user
    assert user
    if user.token_file:
        return _Bearer(Path(config.abs_file(user.token_file)).read_text)
    if token := user.token:
        return _Bearer(lambda: token)
    if user.exec:
        return _Bearer(partial(_ask_plugin, config))
    if user.auth_provider:
        raise ConfigError("auth-provider is not supported; log in by an exec plugin or a token")
    return httpx.BasicAuth(user.username, user.password) if user.username and user.password else None


class _Bearer(httpx.Auth):
    """Tokens expire. One that is refused is fetched anew, once for all threads."""

    def __init__(self, fetch: Callable[[], str]) -> None:
        self._fetch, self._token, self._lock = fetch, "", threading.Lock()

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response]:
        refused = ""
        for _ in range(2):
            with self._lock:
                if self._token == refused:
                    self._token = self._fetch().strip()
                refused = self._token
            request.headers["Authorization"] = f"Bearer {refused}"
            if (yield request).status_code != 401:
                return


def _ask_plugin(config: SingleConfig) -> str:
    plugin = config.user and config.user.exec
    assert plugin
    asked = {"apiVersion": plugin.apiVersion, "kind": "ExecCredential", "spec": {"interactive": False}}
    env = os.environ | {each.name: each.value for each in plugin.env or ()}
    env["KUBERNETES_EXEC_INFO"] = orjson.dumps(asked).decode()
    command = [config.abs_file(plugin.command) if os.sep in plugin.command else plugin.command]
    try:
        done = subprocess.run(
            [*command, *(plugin.args or ())], input=b"", capture_output=True, env=env, timeout=_PLUGIN_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = error.strerror if isinstance(error, OSError) else f"no answer in {_PLUGIN_SECONDS} s"
        raise ServiceError(f"cannot run the kubeconfig's plugin {plugin.command}: {cause}") from None
    try:
        return str(orjson.loads(done.stdout)["status"]["token"])
    except (ValueError, KeyError, TypeError):
        said = " ".join(done.stderr.decode(errors="replace").split())[:300] or f"exit {done.returncode}"
        raise ServiceError(f"the kubeconfig's plugin {plugin.command} gave no token: {said}") from None
