"""The API as a stranger's client meets it: plain gRPC with default limits, and plain HTTP. Both speak JSON here."""

import base64
import http.client
import json
import ssl
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import grpc
import pytest
from google.protobuf import json_format
from google.protobuf.message_factory import GetMessageClass
from google.rpc.error_details_pb2 import ErrorInfo
from grpc_status import rpc_status

from station.messages import to_json
from station.v1 import service_pb2

SERVICE = service_pb2.DESCRIPTOR.services_by_name["StationService"]
TIMEOUT_S = 30


class Failure(Exception):
    """An error from the station. Making one checks that it has exactly one ErrorInfo."""

    def __init__(self, code, message, infos):
        super().__init__(message)
        (info,) = infos
        assert info["domain"] == "autokal-station"
        assert message
        self.code, self.reason, self.remedy = code, info["reason"], info["metadata"].get("remedy", "")


class Transport:
    def call(self, method, /, **fields):
        """The response, or a stream's first message."""
        with self.open(method, **fields) as messages:
            return next(messages, None)

    def refusal(self, method, /, **fields):
        with pytest.raises(Failure) as caught:
            self.call(method, **fields)
        return caught.value

    def reason(self, method, /, **fields):
        """Why the call fails; empty if it does not."""
        try:
            self.call(method, **fields)
        except Failure as failure:
            return failure.reason
        return ""

    def pages(self, method, /, **fields):
        pages, token = [], ""
        while not pages or token:
            response = self.call(method, page_token=token, **fields)
            token = response.pop("next_page_token")
            pages.extend(response.values())
        return pages


class Grpc(Transport):
    def __init__(self, service, token="", ca=None, pair=None):
        self._metadata = [("authorization", f"Bearer {token}")] if token else []
        options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
        if ca:
            own = (pair.key.read_bytes(), pair.certificate.read_bytes()) if pair else ()
            credentials = grpc.ssl_channel_credentials(ca.read_bytes(), *own)
            self.channel = grpc.secure_channel(service.address, credentials, options)
        else:
            self.channel = grpc.insecure_channel(service.address, options)

    def close(self):
        self.channel.close()

    @contextmanager
    def open(self, method, /, **fields):
        descriptor = SERVICE.methods_by_name[method]
        request = json_format.ParseDict(fields, GetMessageClass(descriptor.input_type)())
        parse = GetMessageClass(descriptor.output_type).FromString
        with self.open_raw(method, request.SerializeToString()) as stream:
            yield (to_json(parse(data)) for data in stream)

    @contextmanager
    def open_raw(self, method, data):
        # On the wire a unary call is a stream of one message.
        start = self.channel.unary_stream(f"/{SERVICE.full_name}/{method}")
        stream = start(data, metadata=self._metadata, timeout=TIMEOUT_S)
        try:
            stream.initial_metadata()
            yield _with_failures(stream)
        finally:
            stream.cancel()


class Http(Transport):
    def __init__(self, service, token="", ca=None, pair=None):
        self._url = urlsplit(service.http_url)
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._tls = ssl.create_default_context(cafile=ca) if ca else None
        if pair:
            self._tls.load_cert_chain(pair.certificate, pair.key)

    def close(self):
        pass

    def open(self, method, /, **fields):
        return self.open_raw(method, json.dumps(fields, ensure_ascii=False).encode())

    @contextmanager
    def open_raw(self, method, data):
        with self.request("POST", f"/v1/{method}", data) as response:
            yield _messages(response)

    @contextmanager
    def request(self, verb, path, body=None, **headers):
        if self._tls:
            connection = http.client.HTTPSConnection(self._url.netloc, timeout=TIMEOUT_S, context=self._tls)
        else:
            connection = http.client.HTTPConnection(self._url.netloc, timeout=TIMEOUT_S)
        with closing(connection):
            connection.request(verb, path, body, self._headers | headers)
            with connection.getresponse() as response:
                yield response

    def fetch(self, verb, path, body=None, **headers):
        """The status and the text."""
        with self.request(verb, path, body, **headers) as response:
            return response.status, response.read().decode()


def _with_failures(stream):
    try:
        yield from stream
    except grpc.RpcError as error:
        if (status := rpc_status.from_call(error)) is None:
            raise
        infos = [to_json(ErrorInfo.FromString(detail.value)) for detail in status.details]
        raise Failure(error.code().name, error.details(), infos) from None


def _messages(response):
    if response.getheader("Content-Disposition"):
        yield {"data": base64.b64encode(response.read()).decode()}
        return
    for line in response:
        message = json.loads(line)
        if error := message.get("error"):
            assert response.status in (error["code"], 200)
            raise Failure(error["status"], error["message"], error["details"])
        assert response.status == 200
        yield message
