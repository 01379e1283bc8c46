"""By validation alone: nothing here opens a connection."""

import socket

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from pumpwright_adapters.errors import InputError
from pumpwright_adapters.opcua.identity import KEY_FILE, lasting_identity
from pumpwright_adapters.opcua.security import load_credentials
from pumpwright_adapters.opcua.settings import OpcUaConnection
from pumpwright_adapters.opcua.trust import read_trust
from tests.support.certificates import DAY, NOW, issue, new_key
from tests.support.sites import make_site

REMOTE = "opc.tcp://192.0.2.1:4840"
PINNED = {"server_certificate": "plc.der"}
USER = {"username": "u", "password_env": "PUMPWRIGHT_TEST_PASSWORD"}


def connection(url="opc.tcp://127.0.0.1", **keys):
    return OpcUaConnection(protocol="opcua", url=url, **keys)


@pytest.mark.parametrize(
    ("url", "keys"),
    [
        (REMOTE, {}),
        ("opc.tcp://127.0.0.1.example.org", {}),
        ("opc.tcp://0.0.0.0", {}),
        (REMOTE, {**PINNED, **USER, "security": "sign"}),
    ],
)
def test_an_insecure_connection_beyond_loopback_needs_the_opt_in(url, keys):
    with pytest.raises(ValueError, match="allow_insecure = true"):
        connection(url, **keys)
    assert connection(url, **keys, allow_insecure=True).url == url


def test_loopback_and_secured_connections_need_no_opt_in():
    assert connection("opc.tcp://[::1]/ua").endpoint == "opc.tcp://[::1]:4840/ua"
    assert connection(REMOTE, **PINNED, **USER).is_secured


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"security": "encrypt"}, "needs a server to trust"),
        ({"username": "u"}, "one of password_env and password_file"),
        ({**PINNED, "certificate": "c.der"}, "give both or neither"),
        ({"url": "opc.tcp://u:hunter2@127.0.0.1"}, "must not hold a user or password"),
        ({"password": "hunter2"}, "did you mean password_"),
    ],
)
def test_half_given_security_is_refused_and_secrets_are_not_repeated(tmp_path, keys, message):
    scada = {"protocol": "opcua", "url": "opc.tcp://127.0.0.1", **keys}
    with pytest.raises(InputError, match=message) as refusal:
        make_site(tmp_path, connections={"scada": scada})
    assert "hunter2" not in str(refusal.value)


def test_a_password_must_be_set_and_is_kept_out_of_reprs(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"connections\.scada\.password_env"):
        load_credentials("scada", connection(**USER), tmp_path, True)
    monkeypatch.setenv(USER["password_env"], "hunter2")
    credentials = load_credentials("scada", connection(**USER), tmp_path, True)
    assert credentials.password == "hunter2"
    assert "hunter2" not in repr(credentials)


def test_the_client_certificate_outlives_a_new_host_name(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no client certificate yet"):
        lasting_identity(tmp_path, may_create=False)
    first = lasting_identity(tmp_path, may_create=True).certificate
    monkeypatch.setattr(socket, "gethostname", lambda: "another-container")
    assert lasting_identity(tmp_path, may_create=True).certificate == first
    assert first.not_valid_after_utc > NOW + 3650 * DAY
    assert (tmp_path / KEY_FILE).stat().st_mode & 0o077 == 0


def test_a_trust_folder_takes_what_its_issuer_signed_unless_revoked_or_old(tmp_path):
    ours, other = new_key(), new_key()
    issuer = issue("CA", ours, "CA", ours, 1)
    revoked = x509.RevokedCertificateBuilder(3, NOW - DAY).build()
    crl = x509.CertificateRevocationListBuilder(issuer.subject, NOW - DAY, NOW + DAY, [], [revoked])
    (tmp_path / "ca.crt").write_bytes(issuer.public_bytes(Encoding.PEM))
    (tmp_path / "ca.crl").write_bytes(crl.sign(ours, SHA256()).public_bytes(Encoding.DER))
    objection = read_trust(tmp_path).objection
    assert objection(issue("PLC", other, "CA", ours, 2)) is None
    assert "revoked" in objection(issue("PLC", other, "CA", ours, 3))
    assert "out of date" in objection(issue("PLC", other, "CA", ours, 4, until=NOW - DAY))
    assert "not in trust_dir" in objection(issue("PLC", other, "CA", other, 5))


def test_at_the_root_of_a_certificate_store_only_the_trusted_folder_gives_trust(tmp_path):
    key = new_key()
    stored = {
        "trusted/certs/root.der": issue("Root", key, "Root", key, 1),
        "issuer/certs/works.der": issue("Works", key, "Root", key, 2, is_issuer=True),
        "issuer/certs/other.der": issue("Other", key, "Other", key, 3),
        "rejected/certs/stranger.der": issue("Stranger", key, "Stranger", key, 4),
        "own/certs/own.der": issue("Own", key, "Own", key, 5),
    }
    for name, certificate in stored.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(certificate.public_bytes(Encoding.DER))
    (tmp_path / "rejected/certs/junk.der").write_bytes(b"junk")
    objection = read_trust(tmp_path).objection
    assert objection(issue("PLC", key, "Works", key, 6)) is None
    assert "not in trust_dir" in objection(issue("PLC", key, "Other", key, 7))
    assert "rejected" in objection(stored["rejected/certs/stranger.der"])
    assert "not in trust_dir" in objection(stored["own/certs/own.der"])
