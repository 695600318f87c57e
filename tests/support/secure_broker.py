"""Apache Kafka that demands TLS and a login, with the ACLs of docs/guides/access.md and no others."""

import re
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from kafka import KafkaAdminClient
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from orgmarket.ops.demo.embedded import HOST
from orgmarket.schemas.values.defaults import PREFIX

MANUAL = Path(__file__).parents[2] / "docs" / "guides" / "access.md"
SECRET = "hunter2"
"""Every password holds it."""
USERS = "worker", "team", "planner", "subscriber", "auditor", "connector"
_KINDS = {
    "topic": ResourceType.TOPIC,
    "group": ResourceType.GROUP,
    "transactional id": ResourceType.TRANSACTIONAL_ID,
}


def password_of(user):
    return f"{user}-{SECRET}"


class Permission(NamedTuple):
    role: str
    operation: str
    kind: str
    name: str


def documented_permissions():
    """The rows of the manual's table of ACLs."""
    rows = re.findall(
        rf"^\| (\w+) \| ([\w, ]+) \| ({'|'.join(_KINDS)}) \| (.+) \|$", MANUAL.read_text(), re.M
    )
    return [
        Permission(role, operation, kind, name)
        for role, operations, kind, names in rows
        for operation in operations.split(", ")
        for name in re.findall(r"`([^`]+)`", names)
    ]


def _make_certificates(folder):
    def issue(name, subject, *options):
        key = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key"
        command = "openssl", "req", "-x509", *key, "-out", f"{name}.crt", "-subj", f"/CN={subject}", *options
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    def signed_by(authority):
        files = "-CA", f"{authority}.crt", "-CAkey", f"{authority}.key"
        return *files, "-addext", "basicConstraints=critical,CA:FALSE"

    for authority in "ca", "other-ca":
        issue(authority, authority, "-nodes", "-addext", "keyUsage=critical,keyCertSign")
    issue("broker", "broker", "-nodes", *signed_by("ca"), "-addext", f"subjectAltName=IP:{HOST}")
    for user in USERS:
        issue(user, user, "-passout", f"pass:{password_of(user)}", *signed_by("ca"))
    issue("unvouched", "team", "-nodes", *signed_by("other-ca"))
    (folder / "broker.pem").write_text(
        (folder / "broker.key").read_text() + (folder / "broker.crt").read_text()
    )


class SecureBroker:
    """A login is one of PLAIN, SCRAM and CERTIFICATE. The plaintext listener is the administrator's."""

    def __init__(self, broker):
        self.folder, self.bootstrap, self._ports = broker.folder, broker.bootstrap, broker.ports

    def environment(self, user, login, prefix=PREFIX):
        if login == "CERTIFICATE":
            settings = {
                "SECURITY_PROTOCOL": "SSL",
                "SSL_CERTFILE": self.folder / f"{user}.crt",
                "SSL_KEYFILE": self.folder / f"{user}.key",
                "SSL_PASSWORD": password_of(user),
            }
        else:
            settings = {
                "SECURITY_PROTOCOL": "SASL_SSL",
                "SASL_MECHANISM": {"PLAIN": "PLAIN", "SCRAM": "SCRAM-SHA-512"}[login],
                "SASL_USERNAME": user,
                "SASL_PASSWORD": password_of(user),
            }
        port = self._ports["MUTUAL" if login == "CERTIFICATE" else "LOGIN"]
        settings |= {"BOOTSTRAP": f"{HOST}:{port}", "PREFIX": prefix, "SSL_CAFILE": self.folder / "ca.crt"}
        return {f"ORGMARKET_{name}": str(value) for name, value in settings.items()}

    def allow(self, permissions, prefix=PREFIX):
        """Each role is the user of that name."""
        acls = [
            ACL(
                f"User:{role}",
                "*",
                ACLOperation[operation.replace("Configs", "_configs").upper()],
                ACLPermissionType.ALLOW,
                ResourcePattern(
                    _KINDS[kind],
                    prefix + name.removeprefix(PREFIX).removesuffix("*"),
                    ACLResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"],
                ),
            )
            for role, operation, kind, name in permissions
        ]
        with closing(KafkaAdminClient(bootstrap_servers=self.bootstrap)) as admin:
            assert not admin.create_acls(acls)["failed"]


@contextmanager
def secure_broker(maven, folder):
    _make_certificates(folder)
    security = "org.apache.kafka.common.security"
    plain_users = " ".join(f'user_{user}="{password_of(user)}"' for user in USERS)
    plain = f"{security}.plain.PlainLoginModule required {plain_users};"
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.crt",
        "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
        "listener.name.mutual.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.login.plain.sasl.jaas.config": plain,
        "listener.name.login.scram-sha-512.sasl.jaas.config": f"{security}.scram.ScramLoginModule required;",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    users = [(user, password_of(user)) for user in USERS]
    with maven(folder, {"LOGIN": "SASL_SSL", "MUTUAL": "SSL"}, settings, users) as broker:
        yield SecureBroker(broker)
