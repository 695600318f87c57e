"""TLS and SASL, for every Kafka client that we open.

They come from the environment alone: a command line is there for all on the machine to see.
"""

import ssl
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, FilePath, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from ..schemas.errors import InputError, Problem

_Upper = BeforeValidator(str.upper)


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
        for kind, given in ("SSL", access.ssl_cafile or access.ssl_certfile), ("SASL", access.sasl_username):
            if given and kind not in access.security_protocol:
                cause = f"is {access.security_protocol}, which would ignore the ORGMARKET_{kind}_* settings"
                raise InputError.at("ORGMARKET_SECURITY_PROTOCOL", cause)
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
        return options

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
        password = self.sasl_password and self.sasl_password.get_secret_value()
        if self.sasl_password_file:
            try:
                password = self.sasl_password_file.read_text("utf-8").rstrip("\r\n")
            except (OSError, ValueError):
                raise InputError.at("ORGMARKET_SASL_PASSWORD_FILE", "cannot be read as text") from None
        if not (self.sasl_username and password):
            raise InputError.at("SASL", "needs ORGMARKET_SASL_USERNAME and ORGMARKET_SASL_PASSWORD")
        return self.sasl_username, password
