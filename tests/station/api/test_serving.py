import subprocess
import sys
from types import SimpleNamespace

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from prometheus_client.parser import text_string_to_metric_families

from metrology.errors import InputError, Refused
from station.api.access import Access
from station.api.tokens import Role, Tokens
from station.config import ApiSettings
from station.service import serve
from tests.certificates import Authority
from tests.station.api.sites import simulated
from tests.station.api.transports import SERVICE, Http

# `station`, with a tripwire in place of everything that could bind a port.
UNABLE_TO_LISTEN = """
import os, station.service
station.service.ApiServer = lambda *_: os._exit(99)
from station.cli.main import main
main()
"""


def test_health_needs_no_token_and_says_only_that_the_process_is_up(site):
    site.connect("grpc").call("Pause")
    health = health_pb2_grpc.HealthStub(site.connect("grpc", token="").channel)
    for name in ("", SERVICE.full_name):
        assert (
            health.Check(health_pb2.HealthCheckRequest(service=name)).status
            == health_pb2.HealthCheckResponse.SERVING
        )
    site.connect("grpc").call("Resume")


def test_reflection_describes_every_method(site):
    database = ProtoReflectionDescriptorDatabase(site.connect("grpc", token="").channel)
    assert SERVICE.full_name in database.get_services()
    (service,) = database.FindFileContainingSymbol(SERVICE.full_name).service
    assert [method.name for method in service.method] == [method.name for method in SERVICE.methods]


@pytest.mark.parametrize("key", ["listen", "http"])
def test_a_second_station_cannot_share_a_port(site, tmp_path, key):
    address = site.service.address if key == "listen" else site.service.http_url.removeprefix("http://")
    with (
        pytest.raises(InputError, match=f"cannot listen on {address}"),
        simulated(tmp_path, **{key: address}),
    ):
        pass


def test_not_even_a_server_that_asks_to_share_gets_the_port(site):
    with pytest.raises(RuntimeError, match="Failed to bind"):
        grpc.server(None, options=[("grpc.so_reuseport", 1)]).add_insecure_port(site.service.address)


def test_a_data_folder_serves_one_station(site):
    with pytest.raises(Refused) as caught, serve(site.station.config, site.clock):
        pass
    assert caught.value.reason == "DATA_FOLDER_IN_USE"
    assert site.run_lot("undisturbed", 1).serial_count == 1


def test_serve_exits_2_off_loopback_before_it_binds_and_says_how_to_secure_it(tmp_path):
    options = ["serve", "--simulate", "--listen", "0.0.0.0:0", "--data-dir", tmp_path]
    done = subprocess.run(
        [sys.executable, "-c", UNABLE_TO_LISTEN, *options], capture_output=True, encoding="utf-8", timeout=60
    )
    assert done.returncode == 2
    assert all(words in done.stderr for words in ("tls_certificate", "station token create", "--insecure"))
    assert "Traceback" not in done.stderr


def decide(folder, *, insecure=False, **api):
    """Only decides; `Access` opens no socket."""
    return Access(SimpleNamespace(api=ApiSettings(**api), data_dir=folder), insecure=insecure)


@pytest.mark.parametrize("key", ["listen", "http"])
@pytest.mark.parametrize("address", ["0.0.0.0:0", "[::]:0", "station.invalid:0", "localhost.invalid:0"])
def test_any_other_address_needs_both_tls_and_credentials_or_insecure(tmp_path, key, address):
    authority, where = Authority(tmp_path), {key: address}
    pair = authority.issue("station")
    tls = {"tls_certificate": pair.certificate, "tls_key": pair.key}
    Tokens(tmp_path / "token").create("mes", Role.OPERATOR)
    Tokens(tmp_path / "revoked").create("mes", Role.OPERATOR)
    Tokens(tmp_path / "revoked").revoke("mes")
    for folder, settings in (("none", {}), ("none", tls), ("token", {}), ("revoked", tls)):
        with pytest.raises(InputError, match="needs TLS and credentials"):
            decide(tmp_path / folder, **where, **settings)
    decide(tmp_path / "token", **where, **tls)
    decide(
        tmp_path / "none",
        **where,
        **tls,
        client_ca=authority.certificate,
        certificate_roles={"mes": "viewer"},
    )
    decide(tmp_path / "none", **where, insecure=True)
    with pytest.raises(Refused):
        decide(tmp_path / "token", **where, insecure=True).identify("", "")


@pytest.mark.parametrize("address", ["127.0.0.1:0", "[::1]:0", "localhost:0"])
def test_loopback_needs_no_set_up(tmp_path, address):
    assert decide(tmp_path, listen=address, http=address).identify("", "").role is Role.ENGINEER


def test_tls_files_that_do_not_fit_are_named(tmp_path):
    authority = Authority(tmp_path)
    one, other = authority.issue("one"), authority.issue("other")
    for key in (other.key, tmp_path / "missing.key", one.certificate):
        with pytest.raises(InputError, match=key.name):
            decide(tmp_path, tls_certificate=one.certificate, tls_key=key)


@pytest.mark.parametrize("path", ["/v1/GetStatus", "/metrics", "/"])
def test_only_the_stations_own_hosts_and_origin_are_served(site, path):
    http, own = site.connect("http"), site.service.http_url
    assert http.fetch("GET", path, Origin=own)[0] == http.fetch("GET", path, Host="LOCALHOST:1")[0] == 200
    hosts = ["other.invalid", "localhost.other.invalid", "127.0.0.1.other.invalid", "", "[::1"]
    origins = ["http://other.invalid", "null", "http://127.0.0.1:1", f"{own}.other.invalid"]
    for headers in [*({"Host": host} for host in hosts), *({"Origin": origin} for origin in origins)]:
        status, text = http.fetch("GET", path, **headers)
        assert (status, "FOREIGN_ORIGIN" in text) == (403, True), headers


def test_a_foreign_page_cannot_command_an_open_station_but_an_allowed_host_can(tmp_path):
    with simulated(tmp_path, allowed_hosts=["Line-3.invalid"]) as simulation:
        http = Http(simulation.service)
        assert http.fetch("POST", "/v1/Pause", Origin="http://other.invalid")[0] == 403
        assert not simulation.service.station.control.paused
        assert (
            http.fetch("POST", "/v1/Pause", Host="line-3.invalid", Origin="http://line-3.invalid")[0] == 200
        )
        assert simulation.service.station.control.paused


def test_metrics_need_a_token_and_count_what_happened(site):
    def read():
        status, text = site.connect("http", "viewer").fetch("GET", "/metrics")
        assert status == 200
        return [sample for family in text_string_to_metric_families(text) for sample in family.samples]

    def tested(samples):
        return sum(sample.value for sample in samples if sample.name == "station_results_total")

    assert site.connect("http", token="").fetch("GET", "/metrics")[0] == 401
    before = read()
    site.run_lot("counted", 3)
    site.until_idle()
    after = read()
    assert tested(after) - tested(before) == 3
    assert [sample.labels for sample in after if sample.name == "station_state" and sample.value] == [
        {"state": "idle"}
    ]
