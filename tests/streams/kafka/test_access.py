"""TLS, SASL and the ACLs of docs/guides/access.md, on a broker that demands them."""

import json
import logging
import os
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace
from unittest import mock

import pytest
from kafka import KafkaProducer
from kafka.errors import TopicAuthorizationFailedError

import orgmarket
from orgmarket.schemas.errors import InputError, ServiceError
from orgmarket.streams.kafka.access import Access
from orgmarket.streams.kafka.cluster import Cluster
from orgmarket.streams.kafka.topics import count_partitions
from support import cli, faulty, markets
from support.connectors import Toy, connected
from support.secure_broker import MANUAL, SECRET, documented_permissions, secure_broker
from support.service import INPUTS, Service, eventually

pytestmark = pytest.mark.xdist_group("secure-broker")
LOGINS = "PLAIN", "SCRAM", "CERTIFICATE"
MARKET = markets.flat(12, {"ads": (1, 20), "vision": (3, 20)}, unit=1)


def variables(**settings):
    return {f"ORGMARKET_{name.upper()}": str(value) for name, value in settings.items()}


@pytest.fixture(scope="module")
def secure(maven, tmp_path_factory):
    with secure_broker(maven, tmp_path_factory.mktemp("secure")) as broker:
        yield broker


class Deployment:
    """A worker with its own topics, and users who all log in the same way."""

    def __init__(self, secure, login, folder, permissions, *options):
        self._secure, self._login, self._folder = secure, login, folder
        self.admin = Service(secure.bootstrap, folder)
        secure.allow(permissions, self.admin.prefix)
        env = self.environment("worker")
        flags = "--bootstrap", env["ORGMARKET_BOOTSTRAP"], "--log-level", "debug"
        self.worker = self.admin.worker(*flags, *options, interval=0.5, env=env)

    def environment(self, user):
        return self._secure.environment(user, self._login, self.admin.prefix)

    def run(self, user, *args, status=0):
        with mock.patch.dict(os.environ, self.environment(user)):
            done = cli.invoke(*args)
        assert done.returncode == status, done.stderr
        assert SECRET not in done.stdout + done.stderr
        return done

    def send(self, user, document, *options, status=0):
        path = self._folder / ("event.jsonl" if "type" in document else "market.json")
        path.write_text(json.dumps({"market": "m"} | document))
        return self.run(user, "send", path, *options, status=status)


@pytest.fixture(scope="module")
def deployments(secure, tmp_path_factory):
    """Started together, since a worker takes seconds to start. They have the first release's ACLs."""
    released = [
        acl
        for acl in documented_permissions()
        if acl.operation not in ("Delete", "DescribeConfigs")
        and "baselines" not in acl.name
        and (acl.role, acl.operation, acl.name) != ("worker", "Read", "orgmarket.rejects")
    ]
    started = {login: Deployment(secure, login, tmp_path_factory.mktemp(login), released) for login in LOGINS}
    try:
        for deployment in started.values():
            deployment.worker.ready()
        yield started
    finally:
        for deployment in started.values():
            deployment.admin.__exit__()


@pytest.mark.parametrize("login", LOGINS)
def test_a_round_trip_with_each_login_shows_no_secret(deployments, login, caplog):
    caplog.set_level(logging.DEBUG)
    live = deployments[login]
    live.send("planner", MARKET)
    assert live.admin.granted() == {("ads", "gpu"): 3, ("vision", "gpu"): 9}
    with mock.patch.dict(os.environ, live.environment("subscriber")):
        updates = orgmarket.subscribe(os.environ["ORGMARKET_BOOTSTRAP"], prefix=live.admin.prefix, timeout=60)
    with closing(updates):
        assert next(updates).allocations["ads"][0].granted == 3

    assert '"level": "debug"' in live.worker.log and "that needs the ACL DescribeConfigs" in live.worker.log
    assert any(record.name.startswith("kafka") and record.levelname == "DEBUG" for record in caplog.records)
    assert SECRET not in live.worker.log + live.worker.get("/metrics")[1] + caplog.text


def test_every_role_can_run_its_commands(deployments):
    live = deployments["SCRAM"]
    live.send("planner", markets.flat(16, {"ads": (1, 20), "vision": (3, 20)}, unit=1), "--sync")
    live.send("team", {"type": "demand", "node": "vision", "resource": "gpu", "set": 5})
    assert live.admin.granted() == {("ads", "gpu"): 11, ("vision", "gpu"): 5}

    watched = json.loads(live.run("subscriber", "watch", "--rounds", 1, "--json").stdout)
    assert [row["granted"] for row in watched["allocations"]] == [11, 5]
    assert "vision asked for 5 gpu" in live.run("planner", "explain", "vision").stdout
    assert "gpu=11" in live.run("planner", "export", "slurm").stdout
    assert '"set":16' in live.run("planner", "dump").stdout
    assert "m: no difference" in live.run("auditor", "audit").stdout
    assert "has the events" in live.send("planner", {"type": "market", "unit": 1}, "--wait").stderr
    for command in ["rejects"], ["freeze", "m"], ["thaw", "m"]:
        assert "warning" not in live.run("planner", *command).stderr


def test_a_dump_needs_only_the_input(secure, tmp_path):
    with Service(secure.bootstrap, tmp_path) as service:
        inputs = [acl for acl in documented_permissions() if acl.name.endswith(INPUTS)]
        secure.allow(inputs, service.prefix)
        service.send({"type": "plan", "credits": 5})
        with mock.patch.dict(os.environ, secure.environment("auditor", "PLAIN", service.prefix)):
            assert [each["type"] for each in cli.documents("dump")] == ["plan"]


@pytest.mark.cluster
def test_a_worker_that_may_not_write_baselines_goes_on_without(secure, tmp_path):
    with Service(secure.bootstrap, tmp_path) as service:
        secure.allow([acl for acl in documented_permissions() if "baselines" not in acl.name], service.prefix)
        env = secure.environment("worker", "PLAIN", service.prefix)
        service.send_market(MARKET)
        flags = "--bootstrap", env["ORGMARKET_BOOTSTRAP"]
        worker = service.worker(*flags, env=env, command=faulty.command("baselines:0.5"))
        worker.says("going on without baselines")
        service.more_rounds(6)
        assert worker.log.count("without baselines") == 1 and worker.stop() == 0


@pytest.mark.cluster
def test_a_bounded_history_needs_no_more_than_the_manual_says(secure, tmp_path):
    deletes = [acl for acl in documented_permissions() if acl.operation == "Delete"]
    others = [acl for acl in documented_permissions() if acl not in deletes]
    live = Deployment(secure, "PLAIN", tmp_path, others, "--history", "1s")
    with live.admin:
        live.worker.ready()
        live.send("planner", MARKET)
        live.worker.says("the worker may not delete old history")
        live.admin.more_rounds(6)  # Three seconds, so that a baseline with the market in it is old enough.
        secure.allow(deletes, live.admin.prefix)
        eventually(lambda: live.worker.log.count("history now begins") > 3)
        assert live.worker.stop() == 0 and "unchecked" not in live.worker.log
        assert "from round" in live.run("auditor", "audit").stdout
        assert "the log begins with" in live.run("planner", "dump").stderr


def test_a_connector_needs_no_more_than_the_manual_says(deployments):
    live, toy = deployments["CERTIFICATE"], Toy(a=8, b=8)
    with mock.patch.dict(os.environ, env := live.environment("connector")):
        login = SimpleNamespace(cluster=Cluster(env["ORGMARKET_BOOTSTRAP"], live.admin.prefix))
        with connected(toy, login, "toy") as connector:
            eventually(lambda: toy.quotas == {"a": 4, "b": 4}, why=lambda: connector.hold)


def test_a_team_cannot_give_itself_a_budget_or_supply(deployments):
    live = deployments["SCRAM"]
    entry = {"market": "m", "node": "ads", "resource": "gpu", "set": 1000}
    for kind in "budget", "supply":
        refusal = live.send("team", entry | {"type": kind}, status=1).stderr
        assert re.search(f"AuthorizationFailed.*{live.admin.topic(kind)}.*ACLs", refusal)

    with mock.patch.dict(os.environ, live.environment("team")):
        options = Cluster(os.environ["ORGMARKET_BOOTSTRAP"]).options
    budget = json.dumps(entry | {"type": "budget"}).encode()
    with closing(KafkaProducer(**options)) as producer:
        producer.send(live.admin.topic("demand"), budget, b"m").get(60)
        with pytest.raises(TopicAuthorizationFailedError):
            producer.send(live.admin.topic("budget"), budget, b"m").get(60)
    (reject,) = eventually(lambda: live.admin.records("rejects"))
    assert reject["reason"] == "event_must_be_on_its_topic"


@pytest.mark.parametrize(
    ("user", "command", "topic"),
    [
        ("team", "watch", "prices"),
        ("subscriber", "dump", "|".join(INPUTS)),
        ("subscriber", "audit", "|".join(INPUTS)),
        ("subscriber", "export slurm", "checkpoints"),
    ],
)
def test_a_missing_acl_names_its_topic(deployments, user, command, topic):
    live = deployments["PLAIN"]
    refusal = live.run(user, *command.split(), status=1).stderr
    assert re.search(f"AuthorizationFailed.*{live.admin.prefix}.({topic}).*ACLs", refusal)


def test_a_worker_without_its_group_or_transactional_id_says_so_and_exits(secure, tmp_path):
    with ExitStack() as stack:
        workers = {}
        for kind, error in (
            ("group", "GroupAuthorization"),
            ("transactional id", "TransactionalIdAuthorization"),
        ):
            (tmp_path / error).mkdir()
            service = stack.enter_context(Service(secure.bootstrap, tmp_path / error))
            secure.allow([acl for acl in documented_permissions() if acl[2] != kind], service.prefix)
            env = secure.environment("worker", "PLAIN", service.prefix)
            workers[error] = service.worker("--bootstrap", env["ORGMARKET_BOOTSTRAP"], env=env)
        for error, worker in workers.items():
            assert worker.process.wait(90) == 1 and re.search(f"{error}.*ACLs", worker.log), worker.log


def test_wrong_settings_are_named_and_stop_a_worker(secure, caplog):
    caplog.set_level(logging.DEBUG)
    no_login = {"sasl_mechanism": "", "sasl_username": "", "sasl_password": ""}
    no_certificate = {"ssl_certfile": "", "ssl_keyfile": "", "ssl_password": ""}
    unvouched = {
        "ssl_certfile": secure.folder / "unvouched.crt",
        "ssl_keyfile": secure.folder / "unvouched.key",
    }
    plain_login = {"security_protocol": "SASL_PLAINTEXT", "ssl_cafile": ""}
    mistakes = [
        ("PLAIN", {"sasl_password": f"not-{SECRET}"}, "refused the login"),
        ("SCRAM", {"sasl_password": f"not-{SECRET}"}, "refused the login"),
        ("SCRAM", {"sasl_mechanism": "SCRAM-SHA-256"}, "does not offer SCRAM-SHA-256"),
        ("PLAIN", {"ssl_cafile": secure.folder / "other-ca.crt"}, "certificate is not trusted"),
        ("CERTIFICATE", no_certificate, "client certificate"),
        ("CERTIFICATE", unvouched, "client certificate"),
        ("CERTIFICATE", no_certificate | {"security_protocol": "", "ssl_cafile": ""}, "the port speaks TLS"),
        ("PLAIN", no_login | {"security_protocol": "SSL"}, "wants a login"),
        ("PLAIN", {"bootstrap": secure.bootstrap}, "speaks no TLS"),
        ("PLAIN", plain_login | {"bootstrap": secure.bootstrap}, "takes no SASL login"),
    ]

    def complaint(cluster):
        with pytest.raises(ServiceError) as refusal, cluster.reporting():
            count_partitions(cluster, "demand")
        return str(refusal.value)

    clusters = []
    for login, changes, _ in mistakes:
        with mock.patch.dict(os.environ, secure.environment("team", login) | variables(**changes)):
            clusters.append(Cluster(os.environ["ORGMARKET_BOOTSTRAP"]))
    # All at once, since each waits out the client's patience.
    with ThreadPoolExecutor(len(clusters) + 1) as threads:
        env = os.environ | secure.environment("worker", "PLAIN") | variables(sasl_password=f"not-{SECRET}")
        starting = threads.submit(cli.run, "worker", "--http", "off", "--log-level", "debug", env=env)
        complaints = list(threads.map(complaint, clusters))
    for (_, _, cause), said in zip(mistakes, complaints, strict=True):
        assert cause in said
    worker = starting.result()
    assert (worker.returncode, "refused the login" in worker.stderr) == (1, True)
    assert SECRET not in "".join(complaints) + caplog.text + worker.stdout + worker.stderr


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"security_protocol": SECRET}, "ORGMARKET_SECURITY_PROTOCOL"),
        ({"security_protocol": "SSL", "ssl_cafile": SECRET}, "ORGMARKET_SSL_CAFILE"),
        ({"security_protocol": "SSL", "ssl_cafile": __file__}, "ORGMARKET_SSL_CAFILE: cannot be loaded"),
        ({"security_protocol": "SSL", "ssl_certfile": __file__, "ssl_password": SECRET}, "SSL_CERTFILE"),
        ({"security_protocol": "SSL", "ssl_keyfile": __file__}, "needs ORGMARKET_SSL_CERTFILE"),
        ({"security_protocol": "sasl_ssl", "sasl_password": SECRET}, "needs ORGMARKET_SASL_USERNAME"),
        ({"sasl_password": SECRET}, "would ignore the ORGMARKET_SASL_"),
        ({"security_protocol": "SASL_PLAINTEXT", "ssl_cafile": __file__}, "would ignore the ORGMARKET_SSL_"),
    ],
)
def test_unusable_variables_are_named_and_not_quoted(settings, cause):
    with (
        mock.patch.dict(os.environ, variables(**settings)),
        pytest.raises(InputError, match=cause) as refusal,
    ):
        Cluster("127.0.0.1:9")
    assert SECRET not in str(refusal.value)


def test_a_password_file_wins_and_loses_its_line_break(tmp_path):
    (path := tmp_path / "password").write_text(f" {SECRET} \r\n")
    login = variables(
        security_protocol="SASL_SSL", sasl_username="a", sasl_password="b", sasl_password_file=path
    )
    with mock.patch.dict(os.environ, login):
        assert Access.from_environment().client_options["sasl_plain_password"] == f" {SECRET} "


def test_the_manual_lists_every_variable():
    listed = re.findall(r"^\| `ORGMARKET_(\w+)`", MANUAL.read_text(), re.M)
    assert listed == [name.upper() for name in Access.model_fields]
