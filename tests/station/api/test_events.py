from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice

import pytest

from station.api.feed import RECENT_EVENTS
from station.client import Client
from station.v1.lot_pb2 import DISPOSITION_RELEASED
from tests.station.api.sites import TRANSPORTS, open_site
from tests.station.api.transports import Failure


def numbers(messages, count):
    return [int(message["event"]["number"]) for message in islice(messages, count)]


def add_notices(site, count, message=""):
    with site.station.store.database.transaction():
        for _ in range(count):
            site.station.store.events.add("notice", {"reason": "TEST", "message": message})


def test_a_stream_passes_from_old_events_to_live_ones_with_no_gap_or_repeat(site, api):
    add_notices(site, RECENT_EVENTS + 10)
    count = site.station.store.events.last_number() + 100
    with ThreadPoolExecutor(1) as pool, api.open("WatchEvents") as messages:
        pool.submit(lambda: [add_notices(site, 5) for _ in range(20)])
        assert numbers(messages, count) == list(range(1, count + 1))


def test_a_stream_starts_just_after_any_number(site, api):
    add_notices(site, RECENT_EVENTS + 10)
    last = site.station.store.events.last_number()
    for after in (0, *range(last - RECENT_EVENTS - 2, last - RECENT_EVENTS + 2), last - 2):
        with api.open("WatchEvents", after_number=after) as messages:
            assert numbers(messages, 2) == [after + 1, after + 2]


def test_watching_from_a_submitted_lots_number_shows_its_whole_story_as_it_is_listed(site, api, transport):
    after = api.call("SubmitLot", lot_id=transport, recipe="demo", serials=["a", "b"])["after_number"]
    story = []
    with api.open("WatchEvents", after_number=after) as messages:
        while not story or "lot_decided" not in story[-1]:
            story.append(next(messages)["event"])
    states = [event["run"]["state"] for event in story if event.get("run", {}).get("lot_id") == transport]
    assert states[:2] == ["RUN_STATE_QUEUED", "RUN_STATE_RUNNING"]
    assert [event["result"]["serial"] for event in story if "result" in event] == ["a", "b"]
    assert api.call("ListEvents", after_number=after, page_size=len(story))["events"] == story


def test_an_open_lot_gives_a_result_for_each_scan_and_is_released_only_when_closed(site, api, transport):
    lot = {"lot_id": f"scanned-{transport}"}
    after = api.call("SubmitLot", **lot, recipe="demo", open=True)["after_number"]
    with api.open("WatchEvents", after_number=after) as messages:

        def next_of(kind):
            return next(message["event"][kind] for message in messages if kind in message["event"])

        for serial in ("a", "b"):
            api.call("AddSerials", **lot, serials=[serial])
            assert next_of("result")["serial"] == serial
        assert api.reason("AddSerials", **lot, serials=["c", "a"]) == "SERIAL_EXISTS"
        assert api.call("GetLot", **lot)["lot"]["disposition"] == "DISPOSITION_PENDING"
        api.call("AddSerials", **lot, close=True)
        decided = next_of("lot_decided")
    assert (decided["disposition"], decided["serial_count"]) == ("DISPOSITION_RELEASED", 2)


def test_a_stop_ends_streams_with_a_reason_and_the_numbers_go_on_after_it(tmp_path, transport):
    seen = []

    def watch(service, token, after):
        with (
            closing(TRANSPORTS[transport](service, token)) as api,
            pytest.raises(Failure) as caught,
            api.open("WatchEvents", after_number=after) as messages,
        ):
            seen.extend(message["event"] for message in messages)
        return caught.value.code, caught.value.reason

    secrets = None
    with ThreadPoolExecutor(1) as pool:
        for name in ("first", "second"):
            with open_site(tmp_path, secrets) as site:
                secrets, count = site.secrets, len(seen)
                watching = pool.submit(watch, site.service, secrets["viewer"], count)
                site.run_lot(name, 1)
                site.until(lambda _, count=count: len(seen) > count)
            assert watching.result() == ("UNAVAILABLE", "STATION_STOPPING")
    assert [int(event["number"]) for event in seen] == list(range(1, len(seen) + 1))
    assert len({event["id"] for event in seen}) == len(seen)
    assert [event["result"]["lot_id"] for event in seen if "result" in event] == ["first", "second"]


def test_the_python_client_follows_a_lot_across_a_restart(tmp_path):
    with open_site(tmp_path) as site:
        client = Client(site.service.address, token=site.secrets["operator"])
        site.connect("grpc").call("SubmitLot", lot_id="ahead", recipe="demo", open=True, serials=["0"])
        results = client.run_lot("followed", "demo", ["1", "2", "3"])
    with client, ThreadPoolExecutor(1) as pool:
        following = pool.submit(list, results)
        with open_site(tmp_path, site.secrets, listen=site.service.address) as site:
            site.connect("grpc").call("AddSerials", lot_id="ahead", close=True)
            assert [result.serial for result in following.result()] == ["1", "2", "3"]
            assert client.lot("followed").disposition == DISPOSITION_RELEASED


def test_a_stalled_reader_holds_up_nobody_and_then_misses_nothing(tmp_path, transport):
    with open_site(tmp_path) as site, site.connect(transport).open("WatchEvents") as stalled:
        # Far more than the sockets' buffers and HTTP/2's window hold.
        add_notices(site, 16, "x" * 2**20)
        add_notices(site, RECENT_EVENTS + 10)
        results = list(site.client.run_lot("beside", "demo", ["1", "2"]))
        assert [result.serial for result in results] == ["1", "2"]
        last = site.station.store.events.last_number()
        assert numbers(stalled, last) == list(range(1, last + 1))
