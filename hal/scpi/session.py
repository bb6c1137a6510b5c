"""One PyVISA session, on a thread of its own.

Neither a blocked write nor a vendor's library can be cancelled, so the caller never does I/O itself: it
waits for this thread, and walks away from it when time is up.
"""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import pyvisa
from pyvisa.constants import ResourceAttribute, StatusCode

from hal.scpi.syntax import Field, read_reply

_CHUNK_BYTES = 2**16
_MANAGER_LOCK = threading.Lock()


class _WatchedSocket(socket.socket):
    """pyvisa-py takes a closed peer for silence, and spins until its timeout."""

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        if data := super().recv(size, flags):
            return data
        raise ConnectionResetError("the instrument closed the connection")


class Session:
    def __init__(self, name: str) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], object], SimpleQueue[Any]] | None] = SimpleQueue()
        self._resource: Any = None
        self._socket: socket.socket | None = None
        self._timeout_s = 0.0
        self._busy = False
        # Whether the bus marks the end of a reply, as a raw socket and a serial line cannot.
        self._has_end = False
        threading.Thread(target=self._work, name=f"visa-{name}", daemon=True).start()

    def submit(self, job: Callable[[], object], mailbox: SimpleQueue[Any]) -> None:
        """Runs `job` on the session's thread, and posts its result or its exception."""
        self._jobs.put((job, mailbox))

    def abandon(self) -> None:
        """Returns at once. A late reply dies with the session."""
        self._jobs.put(None)
        if self._socket:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
        elif self._resource and self._busy:
            # On a shared bus, a read that still waits would take the next session's reply.
            threading.Thread(target=self._close, daemon=True).start()

    def open(self, visa_library: str, resource_name: str, timeout_s: float) -> None:
        with _MANAGER_LOCK:
            # The whole process shares one manager, so it is never closed.
            manager = pyvisa.ResourceManager(visa_library)
        self._resource = manager.open_resource(resource_name, open_timeout=round(timeout_s * 1000))
        self._resource.read_termination = "\n"
        self._set_timeout(timeout_s)
        name = resource_name.upper()
        self._has_end = not (name.endswith("::SOCKET") or name.startswith("ASRL"))
        if name.endswith("::SOCKET"):
            # No device clear here: on a raw socket it sends nothing, and can loop for ever.
            self._watch_socket()
        else:
            with suppress(pyvisa.VisaIOError, NotImplementedError):
                self._resource.clear()
        for attribute in (ResourceAttribute.tcpip_nodelay, ResourceAttribute.tcpip_keepalive):
            with suppress(Exception):  # Both only help, and not every bus or back end has them.
                self._resource.set_visa_attribute(attribute, True)

    def exchange(self, message: bytes, answered: bool, timeout_s: float, padded_blocks: bool) -> list[Field]:
        self._set_timeout(timeout_s)
        self._resource.write_raw(message + b"\n")
        if not answered:
            return []
        with self._resource.ignore_warning(StatusCode.success_max_count_read):
            return read_reply(self._read_line, self._read_count, padded_blocks=padded_blocks)

    def _work(self) -> None:
        while entry := self._jobs.get():
            job, mailbox = entry
            self._busy = True
            try:
                outcome = job()
            except Exception as error:  # The back ends raise anything, even a plain Exception.
                outcome = error
            self._busy = False
            mailbox.put(outcome)
        self._close()

    def _close(self) -> None:
        with suppress(Exception):
            handle, sessions = self._resource.session, getattr(self._resource.visalib, "sessions", {})
            self._resource.close()
            sessions.pop(handle, None)  # pyvisa-py would keep it for ever.

    def _watch_socket(self) -> None:
        backend = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        if backend and isinstance(backend.interface, socket.socket):
            # pyvisa-py cannot set TCP_NODELAY by attribute, and reads 4 kB at a time.
            self._socket = backend.interface = _WatchedSocket(fileno=backend.interface.detach())
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            backend.max_recv_size = _CHUNK_BYTES

    def _set_timeout(self, timeout_s: float) -> None:
        if timeout_s != self._timeout_s:
            self._resource.timeout = max(round(timeout_s * 1000), 1)
            self._timeout_s = timeout_s

    def _read_line(self) -> bytes:
        data, status = self._resource.visalib.read(self._resource.session, _CHUNK_BYTES)
        ended = self._has_end and status != StatusCode.success_max_count_read and not data.endswith(b"\n")
        return bytes(data) + b"\n" if ended else bytes(data)

    def _read_count(self, count: int) -> bytes:
        self._resource.set_visa_attribute(ResourceAttribute.termchar_enabled, False)
        data = b""
        while len(data) < count:
            data += self._resource.visalib.read(self._resource.session, count - len(data))[0]
        self._resource.set_visa_attribute(ResourceAttribute.termchar_enabled, True)
        return data
