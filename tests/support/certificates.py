"""Certificates for tests."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

NOW, DAY = datetime.now(UTC), timedelta(days=1)


def new_key():
    return rsa.generate_private_key(65537, 2048)


def issue(subject, key, issuer, issuer_key, serial, until=NOW + DAY, is_issuer=False):
    names = [x509.Name.from_rfc4514_string(f"CN={name}") for name in (issuer, subject)]
    builder = x509.CertificateBuilder(*names, key.public_key(), serial, NOW - 9 * DAY, until)
    rules = x509.BasicConstraints(ca=is_issuer or subject == issuer, path_length=None)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    builder = builder.add_extension(rules, critical=True).add_extension(loopback, critical=False)
    return builder.sign(issuer_key, SHA256())


def loopback_certificate(folder):
    """The files of a self-signed certificate, and of its key."""
    key, files = new_key(), (folder / "server.crt", folder / "server.key")
    files[0].write_bytes(issue("server", key, "server", key, 1).public_bytes(Encoding.PEM))
    files[1].write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    return files
