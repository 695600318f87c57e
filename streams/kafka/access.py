"""TLS and SASL, for every Kafka client that we open.

They come from the environment alone: a command line is there for all on the machine to see.
"""

import asyncio
import logging
import socket
import ssl
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from kafka.errors import KafkaError
from pydantic import BeforeValidator, FilePath, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from ...schemas.errors import InputError, Problem

_Upper = BeforeValidator(str.upper)
_PATIENCE = 5.0
# Their debug lines hold whole requests or settings, passwords included.
_INDISCREET_LOGGERS = "kafka.admin.client", "kafka.net.connection", "kafka.protocol.parser", "aiokafka.conn"
# Requests as: length, key, version, id, no client name. Before a login, a broker answers only the first.
_API_VERSIONS = struct.pack(">ihhih", 10, 18, 0, 0, -1)
_METADATA = struct.pack(">ihhihi?", 15, 3, 4, 0, -1, 0, False)


class Denied(KafkaError):
    """A broker is there, and trying again with the same settings will not help."""

    def __str__(self) -> str:
        return self.args[0]


class Access(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ORGMARKET_", env_ignore_empty=True)

    security_protocol: Annotated[Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"], _Upper] = (
        "PLAINTEXT"
    )
    ssl_cafile: FilePath | None = None
    ssl_certfile: FilePath | None = None
    ssl_keyfile: FilePath | None = None
    ssl_password: SecretStr | None = None
    sasl_mechanism: Annotated[Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], _Upper] = "PLAIN"
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
    sasl_password_file: FilePath | None = None

    @classmethod
    def from_environment(cls) -> Self:
        try:
            access = cls()
        except ValidationError as invalid:
            # Without the values: a secret may have been put in the wrong variable.
            problems = (
                Problem(f"ORGMARKET_{error['loc'][0]}".upper(), error["msg"]) for error in invalid.errors()
            )
            raise InputError(*problems) from None
        given = {name.partition("_")[0].upper() for name in access.model_fields_set}
        for kind in "SSL", "SASL":
            if kind in given and kind not in access.security_protocol:
                cause = f"is {access.security_protocol}, which would ignore the ORGMARKET_{kind}_* settings"
                raise InputError.at("ORGMARKET_SECURITY_PROTOCOL", cause)
        if access.ssl_keyfile and not access.ssl_certfile:
            raise InputError.at("ORGMARKET_SSL_KEYFILE", "needs ORGMARKET_SSL_CERTFILE")
        return access

    @cached_property
    def client_options(self) -> dict[str, Any]:
        """kafka-python and aiokafka name them alike."""
        options: dict[str, Any] = {"security_protocol": self.security_protocol}
        if "SSL" in self.security_protocol:
            options["ssl_context"] = self._tls()
        if "SASL" in self.security_protocol:
            options["sasl_mechanism"] = self.sasl_mechanism
            options["sasl_plain_username"], options["sasl_plain_password"] = self._login()
            for name in _INDISCREET_LOGGERS:  # A program that subscribes sets its own log levels.
                logging.getLogger(name).addFilter(_is_above_debug)
        return options

    def denial(self, server: str) -> Denied | None:
        """Why a client could not connect, if these settings are the cause. The client says only "timeout"."""
        address = urlsplit(f"//{server}")
        host, port = address.hostname or "", address.port or 9092
        try:
            cause = self._fault(host, port)
        except (OSError, UnicodeError):
            return None
        return Denied(cause) if cause else None

    def _fault(self, host: str, port: int) -> str | None:
        uses_tls = "SSL" in self.security_protocol
        ours = self.client_options.get("ssl_context")
        wants_tls = "the port speaks TLS; set ORGMARKET_SECURITY_PROTOCOL to SSL or SASL_SSL"
        try:
            answers = _answers(host, port, ours)
            if not answers and _answers(host, port, None if uses_tls else ssl.create_default_context()):
                return "the port speaks no TLS; check ORGMARKET_SECURITY_PROTOCOL" if uses_tls else wants_tls
        except ssl.SSLCertVerificationError as error:
            cause = f"the broker's certificate is not trusted ({error.verify_message.rstrip('.')})"
            return f"{cause}; check ORGMARKET_SSL_CAFILE and the host's name" if uses_tls else wants_tls
        except ssl.SSLError as error:
            cause = f"the broker refused the TLS handshake ({error.reason})"
            advice = "it may want a client certificate that it trusts, in ORGMARKET_SSL_CERTFILE"
            return f"{cause}; {advice}" if uses_tls else wants_tls
        if answers and "SASL" in self.security_protocol:
            # In a thread, since the caller's may have an event loop running.
            with ThreadPoolExecutor(1) as thread:
                return thread.submit(asyncio.run, self._login_fault(host, port)).result()
        if answers == 1:
            return f"the port wants a login; set ORGMARKET_SECURITY_PROTOCOL to SASL_{self.security_protocol}"
        return None

    async def _login_fault(self, host: str, port: int) -> str | None:
        from aiokafka import conn, errors  # Unlike kafka-python, it raises what the broker said.

        try:
            timeout = int(_PATIENCE * 1000)
            (await conn.create_conn(host, port, request_timeout_ms=timeout, **self.client_options)).close()
        except errors.SaslAuthenticationFailed:
            return "the broker refused the login; check ORGMARKET_SASL_USERNAME and ORGMARKET_SASL_PASSWORD"
        except errors.UnsupportedSaslMechanismError:
            return f"the broker does not offer {self.sasl_mechanism}; check ORGMARKET_SASL_MECHANISM"
        except errors.IllegalSaslStateError:
            return "the port takes no SASL login; check ORGMARKET_SECURITY_PROTOCOL"
        except errors.KafkaError:
            pass
        return None

    def _tls(self) -> ssl.SSLContext:
        variable = "ORGMARKET_SSL_CAFILE"
        try:
            context = ssl.create_default_context(cafile=self.ssl_cafile)
            if self.ssl_certfile:
                variable = "ORGMARKET_SSL_CERTFILE, with its key and password"
                password = self.ssl_password.get_secret_value() if self.ssl_password else ""
                context.load_cert_chain(self.ssl_certfile, self.ssl_keyfile, lambda: password)
        except OSError as error:
            raise InputError.at(variable, f"cannot be loaded as PEM: {error}") from None
        return context

    def _login(self) -> tuple[str, str]:
        password = self.sasl_password.get_secret_value() if self.sasl_password else ""
        if self.sasl_password_file:
            try:
                password = self.sasl_password_file.read_text("utf-8").rstrip("\r\n")
            except (OSError, ValueError):
                raise InputError.at("ORGMARKET_SASL_PASSWORD_FILE", "cannot be read as text") from None
        if not (self.sasl_username and password):
            raise InputError.at("SASL", "needs ORGMARKET_SASL_USERNAME and ORGMARKET_SASL_PASSWORD")
        return self.sasl_username, password


def _is_above_debug(record: logging.LogRecord) -> bool:
    return record.levelno > logging.DEBUG


def _answers(host: str, port: int, tls: ssl.SSLContext | None) -> int:
    """How many of the two requests the port answers before it hangs up. It sends no password."""
    answered = 0
    try:
        with ExitStack() as stack:
            line = stack.enter_context(socket.create_connection((host, port), _PATIENCE))
            if tls:
                line = stack.enter_context(tls.wrap_socket(line, server_hostname=host))
            incoming = stack.enter_context(line.makefile("rb"))
            for request in _API_VERSIONS, _METADATA:
                line.sendall(request)
                size = int.from_bytes(incoming.read(4))
                if not 0 < size < 1 << 24 or len(incoming.read(size)) < size:
                    break
                answered += 1
    except ssl.SSLError as error:
        # In TLS 1.3 the verdict on our certificate comes as an alert, at the first read.
        if isinstance(error, ssl.SSLCertVerificationError) or "ALERT" in (error.reason or ""):
            raise
    except (ConnectionResetError, BrokenPipeError):
        pass
    return answered
