import json
import os

import pytest

from support import brokers
from support.service import Service

IN_CI = bool(os.environ.get("CI"))
SERVERS = {"broker", "maven", "browser"}


@pytest.fixture(scope="session", autouse=True)
def _no_settings_from_outside():
    for name in [name for name in os.environ if name.startswith("ORGMARKET_") and "_TEST_" not in name]:
        del os.environ[name]


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    with brokers.best_broker(tmp_path_factory.mktemp("broker")) as running:
        assert running.is_apache or not IN_CI, "CI needs Apache Kafka"
        yield running


@pytest.fixture
def service(broker, tmp_path):
    """Topics of its own on the shared broker."""
    with Service(broker.bootstrap, tmp_path) as topics:
        if not broker.is_apache:
            topics.session = 6  # The least that the embedded broker allows.
        yield topics


@pytest.fixture
def apache(broker):
    if not broker.is_apache:
        pytest.skip("needs Apache Kafka; the embedded broker cannot serve this")


@pytest.fixture(scope="session")
def maven():
    """For tests that set up or restart a broker of their own."""
    if not brokers.classpath():
        pytest.skip("needs Apache Kafka from Maven, and so java and mvn")
    return brokers.Maven


@pytest.fixture
def write(tmp_path):
    """Writes a document, or a list of them as a log."""

    def write(name, content):
        lines = map(json.dumps, content if isinstance(content, list) else [content])
        (tmp_path / name).write_text("\n".join(lines))
        return tmp_path / name

    return write


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SERVERS & set(item.fixturenames):
            item.add_marker("server")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    # The traces are no part of the project, so they alone may be missing.
    if IN_CI and report.skipped and not any(trace in item.name.lower() for trace in ("helios", "philly")):
        report.outcome = "failed"
    return report
