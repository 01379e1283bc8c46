"""Gathers a connection's secrets and certificates, and gives them to a client."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties, der_from_x509, x509_from_der

from pumpwright_adapters.errors import InputError
from pumpwright_adapters.opcua.identity import (
    ClientIdentity,
    lasting_identity,
    read_certificate,
    read_identity,
)
from pumpwright_adapters.opcua.settings import OpcUaConnection
from pumpwright_adapters.opcua.trust import Trust, read_trust
from pumpwright_adapters.signals import DeviceError
from pumpwright_adapters.text import read_text

_MODES = {"sign": ua.MessageSecurityMode.Sign, "encrypt": ua.MessageSecurityMode.SignAndEncrypt}


@dataclass(frozen=True)
class Credentials:
    trust: Trust | None
    application: ClientIdentity | None
    user: ClientIdentity | None
    password: str | None = field(repr=False)


def load_credentials(
    name: str, settings: OpcUaConnection, state_dir: Path, make_certificate: bool
) -> Credentials:
    """Raises InputError for anything that is missing or damaged."""
    password = _password(name, settings)
    trust = application = user = None
    if settings.server_certificate:
        trust = Trust([read_certificate(settings.server_certificate)], is_pin=True)
    elif settings.trust_dir:
        trust = read_trust(settings.trust_dir)
    if settings.user_certificate and settings.user_private_key:
        user = read_identity(settings.user_certificate, settings.user_private_key)
    if settings.certificate and settings.private_key:
        application = read_identity(settings.certificate, settings.private_key)
    elif trust:
        application = lasting_identity(state_dir, make_certificate)
    return Credentials(trust, application, user, password)


async def secure(client: Client, settings: OpcUaConnection, credentials: Credentials) -> None:
    """Raises DeviceError if the server is not one to trust. No secret has been sent by then."""
    if settings.username and credentials.password:
        client.set_user(settings.username)
        client.set_password(credentials.password)
    if credentials.user:
        client.user_certificate = credentials.user.certificate
        client.user_private_key = credentials.user.key
    if not (credentials.trust and credentials.application):
        return
    policy = getattr(security_policies, f"SecurityPolicy{settings.policy}")
    mode = _MODES[settings.security]
    endpoints = await client.connect_and_get_server_endpoints()
    fitting = [e for e in endpoints if (e.SecurityPolicyUri, e.SecurityMode) == (policy.URI, mode)]
    if not fitting:
        offers = {f"{e.SecurityPolicyUri.split('#')[-1]} {e.SecurityMode.name}" for e in endpoints}
        raise DeviceError(f"no {settings.policy} {mode.name} among {', '.join(sorted(offers))}")
    chain = fitting[0].ServerCertificate
    shown = x509_from_der(chain[: 4 + int.from_bytes(chain[2:4])])  # the first, by its DER length
    if objection := credentials.trust.objection(shown):
        raise DeviceError(objection)
    client.application_uri = credentials.application.uri or client.application_uri
    await client.set_security(
        policy,
        CertProperties(credentials.application.certificate_der, "der"),
        CertProperties(credentials.application.key_pem, "pem"),
        server_certificate=CertProperties(der_from_x509(shown), "der"),
        mode=mode,
    )


def _password(name: str, settings: OpcUaConnection) -> str | None:
    if settings.password_file:
        with suppress(InputError):  # which quotes the path, and that may be the password itself
            if password := read_text(settings.password_file, max_mb=1).rstrip("\n"):
                return password
        raise InputError(
            f"connections.{name}.password_file: that file is missing, cannot be read or is empty; "
            "put the password in it"
        )
    if settings.password_env and not os.environ.get(settings.password_env):
        # Not quoted: a password typed here by mistake would reach the log.
        raise InputError(
            f"connections.{name}.password_env: the environment has no variable of that name; "
            "set it to the password"
        )
    return os.environ[settings.password_env] if settings.password_env else None
