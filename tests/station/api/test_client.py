import pytest

from metrology.errors import InputError
from station import client as client_module
from station.client import Client, StationError
from station.v1.lot_pb2 import DISPOSITION_HELD, ListResultsRequest
from station.v1.run_pb2 import RUN_STATE_ABORTED, RUN_STATE_QUEUED, CancelRunRequest
from tests.station.api.sites import simulated


def test_running_a_lot_again_with_its_request_id_gives_the_same_results(site):
    first = list(site.client.run_lot("twice", "demo", ["1", "2"], request_id="twice"))
    assert [result.serial for result in first] == ["1", "2"]
    assert list(site.client.run_lot("twice", "demo", ["1", "2"], request_id="twice")) == first


def test_paging_leaves_the_request_as_it_was(site):
    site.run_lot("paged", 3)
    request = ListResultsRequest(lot_id="paged", page_size=1)
    assert [len(list(site.client.pages(site.rpc.ListResults, request))) for _ in range(2)] == [3, 3]


def test_a_wait_gives_up_in_time_and_a_cancelled_lot_ends_its_follower(site, monkeypatch):
    monkeypatch.setattr(client_module, "LONGEST_WAIT_S", 0.01)
    api = site.connect("grpc")
    api.call("Pause")
    results, run_id = site.client.run_lot("cancelled", "demo", ["1"]), site.client.lot("cancelled").run_id
    assert site.client.wait(run_id, 0).state == site.client.wait(run_id, 0.05).state == RUN_STATE_QUEUED
    site.rpc.CancelRun(CancelRunRequest(run_id=run_id))
    api.call("Resume")
    assert site.client.wait(run_id).state == RUN_STATE_ABORTED
    assert list(results) == []
    assert site.client.lot("cancelled").disposition == DISPOSITION_HELD


def test_an_error_has_its_reason_and_remedy(site):
    site.submit("taken", 1)
    with pytest.raises(StationError, match="'taken' exists") as caught:
        site.submit("taken", 1)
    assert (caught.value.reason, caught.value.is_outage) == ("LOT_EXISTS", False)
    assert "request id" in caught.value.remedy


def test_patience_ends_with_the_address_that_did_not_answer(tmp_path):
    with simulated(tmp_path) as simulation:
        address = simulation.service.address
    with Client(address, patience_s=0.1) as client, pytest.raises(StationError, match=address) as caught:
        next(client.events())
    assert caught.value.reason == "STATION_UNREACHABLE"


def test_mistakes_are_caught_before_anything_is_sent(site):
    with pytest.raises(InputError, match="serials"):
        site.client.submit_lot("letters", "demo", "SN123")
    with pytest.raises(InputError, match="token") as caught:
        Client(site.service.address, token="akal_secret\r\n")
    assert "secret" not in str(caught.value)
    with pytest.raises(InputError, match="together"):
        Client(site.service.address, certificate=b"alone")
