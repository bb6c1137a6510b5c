"""The transport against a scripted peer, for what a well-behaved instrument never does."""

import socket
import threading
import time
from contextlib import ExitStack, suppress

import pytest

from hal.clock import Clock
from hal.errors import BadReply, CommandRejected, DeviceError, Interrupted, LinkLost
from hal.scpi.instrument import ScpiInstrument
from hal.scpi.link import Link
from hal.scpi.settings import LinkSettings
from hal.scpi.wiring import Wiring

FINE = b'0,"No error"\n'
HELLO = [b"Maker,Model,7,1.0\n", FINE]
CLOSE = object()


@pytest.fixture
def peer():
    """Starts a peer with one list of replies for each connection; None answers nothing."""
    with ExitStack() as stack:

        def start(*scripts):
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))

            def serve():
                for script in scripts:
                    connection = stack.enter_context(listener.accept()[0])
                    for reply in script:
                        with suppress(OSError):
                            connection.recv(4096)
                            connection.close() if reply is CLOSE else connection.sendall(reply or b"")

            threading.Thread(target=serve, daemon=True).start()
            return f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"

        yield start


def instrument(resource, timeout_s=5.0, visa_library="@py"):
    settings = LinkSettings(resource=resource, timeout_s=timeout_s)
    return ScpiInstrument("meter", settings, Wiring(Clock(), visa_library))


def test_a_refused_connection_is_a_lost_link_that_names_the_address():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{unused.getsockname()[1]}::SOCKET"
        with pytest.raises(LinkLost, match=f"meter: .*{resource}"):
            instrument(resource, 0.5).connect()


def test_a_missing_visa_library_is_a_typed_error(peer, tmp_path):
    with pytest.raises(LinkLost, match="no-visa"):
        instrument(peer(), visa_library=str(tmp_path / "no-visa.dll")).connect()


def test_a_peer_that_closes_is_noticed_without_waiting_for_the_timeout(peer):
    meter = instrument(peer([*HELLO, CLOSE]), 500)
    meter.connect()
    with pytest.raises(LinkLost, match=r"closed the connection \(command: READ\?"):
        meter.exchange(["READ?"])


def test_after_a_timeout_the_link_is_not_used_again(peer):
    meter = instrument(peer([*HELLO, None, b"late;" + FINE], [*HELLO, b"fresh;" + FINE]), 0.6)
    meter.connect()
    with pytest.raises(LinkLost, match="no whole reply"):
        meter.exchange(["READ?"])
    with pytest.raises(LinkLost, match="not connected"):
        meter.exchange(["READ?"])
    meter.connect()
    assert meter.exchange(["READ?"]) == ["fresh"]
    meter.close()


def test_a_query_that_was_rejected_in_silence_is_named_at_the_next_connect(peer):
    meter = instrument(peer([*HELLO, None], [HELLO[0], b'-113,"Undefined header"\n', FINE]), 0.6)
    meter.connect()
    with pytest.raises(LinkLost):
        meter.exchange(["RAED?"])
    with pytest.raises(CommandRejected, match=r"-113.*RAED\?"):
        meter.connect()


@pytest.mark.parametrize(
    ("replies", "error"),
    [
        ([b'-222,"Data out of range;POW 80,""x""\n"\n', FINE], CommandRejected),
        ([b'1;-310,"System error"\n', FINE], DeviceError),
        ([b'1;-310,"System error"\n', b'-113,"Undefined header"\n', FINE], CommandRejected),
        ([b"1;\xff\xfe\n"], BadReply),
        ([b"1;2;" + FINE], BadReply),
        ([FINE], BadReply),
        ([b"#A;" + FINE], BadReply),
    ],
)
def test_each_bad_reply_has_its_type(peer, replies, error):
    meter = instrument(peer([*HELLO, *replies]))
    meter.connect()
    with pytest.raises(error, match="meter: "):
        meter.exchange(["READ?"])
    meter.close()


@pytest.mark.parametrize("answer", [b"HTTP/1.1 400 Bad Request\n", b"#13abc\n", b"\x01,\x02,\x03\n"])
def test_something_that_is_no_instrument_gives_no_identity(peer, answer):
    with pytest.raises(BadReply):
        instrument(peer([answer])).connect()


def test_a_blocked_write_times_out(peer):
    link = Link("meter", peer([]), 0.1, Wiring(Clock()))
    link.open()
    with pytest.raises(LinkLost, match="no whole reply"):
        link.send("DATA ", answered=False, payload=bytes(30_000_000))


def test_a_blocked_write_can_be_interrupted_and_leaves_no_thread(peer):
    wiring = Wiring(Clock())
    link = Link("blocked", peer([]), 500, wiring)
    link.open()
    threading.Timer(0.1, wiring.interrupt).start()
    with pytest.raises(Interrupted), wiring:
        link.send("DATA ", answered=False, payload=bytes(30_000_000))
    while any(thread.name == "visa-blocked" for thread in threading.enumerate()):
        time.sleep(0.01)
