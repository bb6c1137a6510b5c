"""The API as gRPC, with health and reflection."""

from functools import partial
from typing import Any, NoReturn

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError, Message
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from grpc_status import rpc_status

from metrology.errors import InputError, Refused
from station.address import join_address, split_address
from station.api.dispatcher import SERVICE, Dispatcher, Incoming
from station.api.errors import request_too_large, to_status
from station.names import MAX_REQUEST_BYTES

OPTIONS = (
    # Otherwise a second station could bind the same port, and would get half of the calls.
    ("grpc.so_reuseport", 0),
    # gRPC's own refusal has no ErrorInfo, so it is left only the requests that are far too large.
    ("grpc.max_receive_message_length", 4 * MAX_REQUEST_BYTES),
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
)


async def start_grpc(dispatcher: Dispatcher) -> tuple[grpc.aio.Server, str]:
    """Returns the server and the address that it got."""
    api = dispatcher.station.config.api
    server = grpc.aio.server(options=OPTIONS)
    handlers: dict[str, Any] = {
        method.name: grpc.unary_stream_rpc_method_handler(partial(_stream, dispatcher, method))
        if method.server_streaming
        else grpc.unary_unary_rpc_method_handler(partial(_unary, dispatcher, method))
        for method in SERVICE.methods
    }
    known = grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)
    server.add_generic_rpc_handlers([known, _UnknownMethods()])
    # Health says that the process is up. Whether it can test is in the status.
    health_service = health.aio.HealthServicer()
    await health_service.set(SERVICE.full_name, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(health_service, server)
    reflection.enable_server_reflection(
        [SERVICE.full_name, health.SERVICE_NAME, reflection.SERVICE_NAME], server
    )
    try:
        if api.tls_key and api.tls_certificate:
            pair = (api.tls_key.read_bytes(), api.tls_certificate.read_bytes())
            client_ca = api.client_ca.read_bytes() if api.client_ca else None
            port = server.add_secure_port(
                api.listen, grpc.ssl_server_credentials([pair], client_ca, bool(client_ca))
            )
        else:
            port = server.add_insecure_port(api.listen)
    except RuntimeError as error:
        raise InputError(f"cannot listen on {api.listen}: it is in use, or is not this computer's") from error
    await server.start()
    return server, join_address(split_address(api.listen)[0], port)


class _UnknownMethods(grpc.GenericRpcHandler):
    """Gives a client that is newer than the station a reason too."""

    def service(self, handler_call_details: grpc.HandlerCallDetails) -> Any:
        service, _, name = handler_call_details.method.rpartition("/")

        async def refuse(_: bytes, context: Any) -> None:
            await _abort(context, Refused("UNKNOWN_METHOD", f"There is no method {name!r}."))

        return grpc.unary_unary_rpc_method_handler(refuse) if service == f"/{SERVICE.full_name}" else None


async def _unary(dispatcher: Dispatcher, method: MethodDescriptor, data: bytes, context: Any) -> bytes:
    try:
        return (await dispatcher.unary(_incoming(method, data, context))).SerializeToString()
    except Exception as error:
        await _abort(context, error)


async def _stream(dispatcher: Dispatcher, method: MethodDescriptor, data: bytes, context: Any) -> None:
    try:
        async with dispatcher.stream(_incoming(method, data, context)) as messages:
            await context.send_initial_metadata(())
            async for message in messages:
                await context.write(message.SerializeToString())
    except grpc.aio.InternalError:
        # The client has gone.
        return
    except Exception as error:
        await _abort(context, error)


def _incoming(method: MethodDescriptor, data: bytes, context: Any) -> Incoming:
    def parse(request: Message) -> None:
        if len(data) > MAX_REQUEST_BYTES:
            raise request_too_large()
        try:
            request.ParseFromString(data)
        except DecodeError as error:
            raise InputError(f"the request is not a {method.input_type.name}") from error

    authorization = dict(context.invocation_metadata()).get("authorization", "")
    common_name = context.auth_context().get("x509_common_name", [b""])[0].decode(errors="replace")
    return Incoming(method, authorization, common_name, parse)


async def _abort(context: Any, error: Exception) -> NoReturn:
    await context.abort_with_status(rpc_status.to_status(to_status(error)))
    raise error
