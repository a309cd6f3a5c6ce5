"""The `[mqtt]` table, and the secrets that it points to."""

import ssl
from typing import Annotated, Any, Literal, NamedTuple, NoReturn, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from edged.errors import InputError
from edged.service.fields import Host, Port, Seconds, SecretFile, Table, credential
from edged.service.secret_files import read_bytes, read_secret

_PASSWORD_CREDENTIAL = "mqtt-password"
_LONGEST_PASSWORD = 65535
_USUAL_PORTS = {"tcp": (1883, 8883), "websockets": (80, 443)}

_Text = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00-\x1f]*$")]


class Mqtt(Table):
    host: Host = "127.0.0.1"
    port: Annotated[Port, Field(ge=1)] | None = None
    protocol: Annotated[
        Literal["3.1.1", "5"], BeforeValidator(lambda given: str(given).removesuffix(".0"))
    ] = "3.1.1"
    transport: Literal["tcp", "websockets"] = "tcp"
    websocket_path: Annotated[str, Field(pattern=r"^/[!-~]*$")] = "/mqtt"
    client_id: _Text | None = None
    tool_client_id: _Text | None = None
    keepalive: Annotated[Seconds, Field(ge=1, le=65535)] = 10.0
    username: _Text | None = None
    password: SecretStr | None = None
    password_file: SecretFile | None = None
    tls: bool = False
    tls_verify: bool = True
    ca_file: SecretFile | None = None
    cert_file: SecretFile | None = None
    key_file: SecretFile | None = None

    @model_validator(mode="before")
    @classmethod
    def _certificates_imply_tls(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.keys() & {"ca_file", "cert_file", "tls_verify"}:
            return {"tls": True, **given}
        return given

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.password is not None and self.password_file:
            raise ValueError("password and password_file are both set; keep one")
        if (self.password is not None or self.password_file) and not self.username:
            raise ValueError("a password needs a username; add one")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file; add the client's certificate")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("certificates are set, but tls is false; remove one or the other")
        return self

    @property
    def endpoint(self) -> tuple[str, int]:
        return self.host, self.port or _USUAL_PORTS[self.transport][self.tls]

    @property
    def address(self) -> str:
        host, port = self.endpoint
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Secrets(NamedTuple):
    password: SecretStr | None
    tls: ssl.SSLContext | None


def read_secrets(mqtt: Mqtt) -> Secrets:
    """Read the password and the certificates, or raise an InputError."""
    password = mqtt.password
    if password is None and mqtt.username:
        path = mqtt.password_file or credential(_PASSWORD_CREDENTIAL)
        password = read_secret("[mqtt] password_file", path) if path else None
    if password and len(password.get_secret_value().encode()) > _LONGEST_PASSWORD:
        raise InputError("[mqtt] the password is too long for MQTT; check that it is the right one")
    return Secrets(password, _tls_context(mqtt) if mqtt.tls else None)


def _tls_context(mqtt: Mqtt) -> ssl.SSLContext:
    for key in ("ca_file", "cert_file", "key_file"):
        if path := getattr(mqtt, key):
            read_bytes(f"[mqtt] {key}", path, 1)  # ssl does not say which it could not open
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file)
    except ssl.SSLError:
        raise InputError(
            f"[mqtt] ca_file: {mqtt.ca_file} holds no certificate; give the CA's in PEM form"
        ) from None
    # Python 3.13 would refuse the home-made authorities that Mosquitto's manual leads to.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if not mqtt.tls_verify:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if mqtt.cert_file:
        try:
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, _refuse_passphrase)
        except ssl.SSLError:
            raise InputError(
                "[mqtt] cert_file and key_file are not a certificate and its key; "
                "give a pair that belongs together, in PEM form"
            ) from None
    return context


def _refuse_passphrase() -> NoReturn:
    raise InputError(
        "[mqtt] key_file: the key is encrypted; decrypt it with `openssl pkey`, "
        "and protect it as a systemd credential"
    )
