"""Runs both transports on one event loop, in a thread of its own."""

import asyncio
import threading
from concurrent.futures import Future
from contextlib import AsyncExitStack
from typing import Self

from station.api.access import Access
from station.api.dispatcher import Dispatcher
from station.api.grpc_server import start_grpc
from station.engine.station import Station
from station.outbox import Outbox

STOP_GRACE_S = 1.0


class ApiServer:
    def __init__(self, station: Station, access: Access, outbox: Outbox) -> None:
        self._outbox = outbox
        self._station = station
        self._access = access
        self._started: Future[None] = Future()
        self._stop: Future[None] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), name="api", daemon=True)
        self.address = ""
        self.http_url = ""

    def __enter__(self) -> Self:
        self._thread.start()
        if error := self._started.exception():
            self._thread.join()
            raise error
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set_result(None)
        self._thread.join()

    async def _serve(self) -> None:
        async with AsyncExitStack() as stack:
            dispatcher = Dispatcher(self._station, self._access)
            stack.callback(dispatcher.close)
            try:
                server, self.address = await start_grpc(dispatcher)
                stack.push_async_callback(server.stop, STOP_GRACE_S)
                if address := self._station.config.api.http:
                    from station.api.http_server import HttpServer

                    http = HttpServer(dispatcher, address, self._outbox)
                    stack.push_async_callback(http.stop)
                    self.http_url = f"{'https' if self._access.tls else 'http'}://{await http.start()}"
                self._started.set_result(None)
                await asyncio.wrap_future(self._stop)
            except Exception as error:
                self._started.set_exception(error)
            finally:
                # First, so that open streams end with a reason and do not use up the grace.
                dispatcher.feed.close()
