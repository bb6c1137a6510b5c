import shutil
import socket
import ssl
from contextlib import closing
from urllib.parse import urlsplit

import grpc
import pytest

from metrology.errors import InputError
from station.api import dispatcher
from station.api.tokens import Role, Tokens
from station.client import Client, StationError
from station.config import LogSettings
from station.logs import configure_logs
from tests.certificates import Authority
from tests.station.api.sites import TRANSPORTS, open_site, simulated
from tests.station.api.transports import Failure


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("tls"))


@pytest.fixture(scope="module")
def mutual(authority, tmp_path_factory):
    """A station that demands client certificates."""
    pair = authority.issue("station")
    tls = {"tls_certificate": pair.certificate, "tls_key": pair.key, "client_ca": authority.certificate}
    roles = {"mes": "operator", "wall-screen": "viewer"}
    with simulated(tmp_path_factory.mktemp("mutual"), **tls, certificate_roles=roles) as simulation:
        yield simulation.service


def who(api):
    with closing(api):
        response = api.call("GetStatus")
    return response["caller"], response["role"]


def test_a_client_certificate_gives_the_role_of_its_name(mutual, authority, transport):
    def connect(name):
        return TRANSPORTS[transport](mutual, ca=authority.certificate, pair=authority.issue(name))

    assert who(connect("mes")) == ("mes", "operator")
    with closing(connect("wall-screen")) as api:
        assert api.reason("Pause") == "ROLE_TOO_LOW"
    with pytest.raises(Failure, match="'stranger' has no role"):
        who(connect("stranger"))


def test_a_token_beside_a_certificate_decides_alone(mutual, authority, transport):
    token = Tokens(mutual.station.config.data_dir).create(transport, Role.VIEWER)
    tls = {"ca": authority.certificate, "pair": authority.issue("mes")}
    assert who(TRANSPORTS[transport](mutual, token, **tls)) == (transport, "viewer")
    with pytest.raises(Failure, match="unknown or revoked"):
        who(TRANSPORTS[transport](mutual, "akal_wrong", **tls))


def test_no_certificate_another_authoritys_and_no_tls_get_no_connection(
    mutual, authority, transport, tmp_path
):
    ca = authority.certificate
    for tls in ({"ca": ca}, {"ca": ca, "pair": Authority(tmp_path).issue("mes")}, {}):
        with pytest.raises((grpc.RpcError, ssl.SSLError, ConnectionError)):
            who(TRANSPORTS[transport](mutual, **tls))


def test_the_python_client_presents_a_certificate_and_checks_the_stations(mutual, authority, tmp_path):
    pair = authority.issue("mes")
    own = {"certificate": pair.certificate.read_bytes(), "key": pair.key.read_bytes(), "patience_s": 0}
    with Client(mutual.address, ca=authority.certificate.read_bytes(), **own) as client:
        assert client.status().station == "simulated"
    with (
        Client(mutual.address, ca=Authority(tmp_path).certificate.read_bytes(), **own) as client,
        pytest.raises(StationError, match="CERTIFICATE_VERIFY_FAILED"),
    ):
        client.status()


def test_an_empty_ca_file_does_not_turn_tls_off(site):
    with (
        Client(site.service.address, token=site.secrets["viewer"], ca=b"", patience_s=0) as client,
        pytest.raises(StationError, match="No station answers"),
    ):
        client.status()


def test_a_revoked_token_is_refused_at_once_and_its_stream_ends(site, transport, monkeypatch):
    monkeypatch.setattr(dispatcher, "RECHECK_CREDENTIALS_S", -1)
    api = site.connect(transport, token=site.tokens.create("leaver", Role.OPERATOR))
    assert api.call("GetStatus")["caller"] == "leaver"
    with api.open("WatchEvents", after_number=site.until_idle().last_event_number) as messages:
        site.tokens.revoke("leaver")
        assert api.reason("GetStatus") == "UNAUTHENTICATED"
        site.run_lot(transport, 1)
        with pytest.raises(Failure, match="revoked"):
            next(messages)


def test_the_first_token_closes_a_running_station_and_nothing_opens_it_again(tmp_path, transport):
    with simulated(tmp_path) as simulation, closing(TRANSPORTS[transport](simulation.service)) as api:
        assert api.call("GetStatus")["caller"] == "anonymous"
        Tokens(tmp_path).create("only", Role.VIEWER)
        assert api.reason("GetStatus") == "UNAUTHENTICATED"
        Tokens(tmp_path).revoke("only")
        assert api.reason("GetStatus") == "UNAUTHENTICATED"
        shutil.rmtree(tmp_path / "tokens")
        assert api.reason("GetStatus") == "UNAUTHENTICATED"


def test_a_name_has_one_token_and_a_damaged_file_admits_nobody(tmp_path):
    tokens = Tokens(tmp_path)
    secret = tokens.create("mes", Role.OPERATOR)
    with pytest.raises(InputError, match="already"):
        tokens.create("mes", Role.ENGINEER)
    with pytest.raises(InputError, match="no token for 'mse'"):
        tokens.revoke("mse")
    (path,) = tokens.callers()
    for text in ("", "[]", '{"name": "mes"}', '{"name": "mes", "role": "root"}'):
        path.write_text(text, encoding="utf-8")
        assert tokens.find(secret) is None


@pytest.fixture
def debug_log(tmp_path):
    configure_logs(LogSettings(level="debug"), tmp_path / "logs", to_stderr=False)
    yield tmp_path / "logs" / "station.log"
    configure_logs(LogSettings(), None, to_stderr=False)


def test_no_token_reaches_the_log_the_store_or_an_error(tmp_path, debug_log):
    with open_site(tmp_path) as site:
        secret, errors = site.secrets["operator"], []
        site.run_lot("logged", 1)
        for transport in TRANSPORTS:
            errors.append(site.connect(transport, "operator").refusal("PutDocument"))
            errors.append(site.connect(transport, token=f"{secret}x").refusal("Pause"))
        errors.append(site.connect("http", token="").fetch("GET", f"/v1/GetStatus?token={secret}"))
        # A token read from a file with Windows line ends, or pasted with more, breaks the header itself.
        for rest in ("\r", "\0", "x" * 9_000):
            with socket.create_connection(("127.0.0.1", urlsplit(site.service.http_url).port), 10) as raw:
                raw.sendall(
                    f"GET /v1/GetStatus HTTP/1.1\r\nAuthorization: Bearer {secret}{rest}\r\n\r\n".encode()
                )
                assert b" 400 " in raw.recv(1024)
    assert "logged-001" in debug_log.read_text(encoding="utf-8")
    places = {path.name: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    places |= {"names": " ".join(places).encode(), "errors": repr(errors).encode()}
    assert not [
        name for name, data in places.items() for token in site.secrets.values() if token.encode() in data
    ]
