import pytest

from station.api.methods import METHODS, Method
from station.api.tokens import Role
from station.v1.event_pb2 import ListEventsRequest
from station.v1.report_pb2 import GetSummaryRequest
from station.v1.schedule_pb2 import PutScheduleRequest
from tests.station.api.transports import SERVICE, Failure

LOT = {"lot_id": "new", "recipe": "demo", "serials": ["1"]}
MISTAKES = [
    ("SubmitLot", LOT | {"lot_id": ""}, "INVALID_ARGUMENT", "INVALID_INPUT", "lot_id"),
    ("SubmitLot", LOT | {"serials": []}, "INVALID_ARGUMENT", "INVALID_INPUT", "serials"),
    ("SubmitLot", LOT | {"serials": ["1", "1"]}, "INVALID_ARGUMENT", "INVALID_INPUT", "serials[1]"),
    ("SubmitLot", LOT | {"request_id": "x" * 129}, "INVALID_ARGUMENT", "INVALID_INPUT", "request_id"),
    ("SubmitLot", LOT | {"recipe": "other"}, "NOT_FOUND", "NOT_FOUND", "'other'"),
    ("SubmitLot", LOT | {"lot_id": "done"}, "ALREADY_EXISTS", "LOT_EXISTS", "'done'"),
    ("AddSerials", {"lot_id": "done", "serials": ["2"]}, "FAILED_PRECONDITION", "LOT_CLOSED", "'done'"),
    ("RetestLot", {"lot_id": "done"}, "FAILED_PRECONDITION", "LOT_NOT_HELD", "released"),
    ("ListResults", {"lot_id": "dnoe"}, "NOT_FOUND", "NOT_FOUND", "'dnoe'"),
    ("ListLots", {"disposition": 9}, "INVALID_ARGUMENT", "INVALID_INPUT", "disposition"),
    ("ListEvents", {"kinds": ["results"]}, "INVALID_ARGUMENT", "INVALID_INPUT", "kinds"),
    ("WatchEvents", {"after_number": 10**9}, "OUT_OF_RANGE", "EVENT_NUMBER_AHEAD", "after_number"),
    ("WatchEvents", {"after_number": -1}, "INVALID_ARGUMENT", "INVALID_INPUT", "after_number"),
    ("ReadTrace", {"result_id": "none"}, "NOT_FOUND", "NOT_FOUND", "'none'"),
    ("WaitRun", {"run_id": "x", "timeout_s": "NaN"}, "INVALID_ARGUMENT", "INVALID_INPUT", "timeout_s"),
    ("AnswerPrompt", {"prompt_id": "late"}, "FAILED_PRECONDITION", "PROMPT_NOT_OPEN", "'late'"),
    (
        "PutDocument",
        {"kind": 1, "name": "r", "text": "[sweep"},
        "INVALID_ARGUMENT",
        "INVALID_INPUT",
        "recipe r",
    ),
    # Too long for gRPC's trailers, had the message not been cut.
    ("GetLot", {"lot_id": "ü" * 20_000}, "NOT_FOUND", "NOT_FOUND", "üü"),
]


@pytest.fixture(scope="module", autouse=True)
def done(site):
    site.run_lot("done", 1)


@pytest.mark.parametrize(("method", "fields", "code", "reason", "cause"), MISTAKES, ids=lambda v: str(v)[:20])
def test_a_mistake_gets_its_code_its_reason_and_its_cause(api, method, fields, code, reason, cause):
    refusal = api.refusal(method, **fields)
    assert (refusal.code, refusal.reason) == (code, reason)
    assert cause in str(refusal)


def raw_refusal(api, method, data):
    with pytest.raises(Failure) as caught, api.open_raw(method, data) as messages:
        next(messages)
    return caught.value


def test_an_unknown_method_has_a_reason(api):
    refusal = raw_refusal(api, "Levitate", b"")
    assert (refusal.code, refusal.reason) == ("UNIMPLEMENTED", "UNKNOWN_METHOD")


def test_every_method_refuses_what_is_not_its_request(api):
    assert {raw_refusal(api, method.name, b"\xff\xff").reason for method in SERVICE.methods} == {
        "INVALID_INPUT"
    }


@pytest.mark.parametrize(
    "body",
    [
        b"[]",
        b'{"lot_id": "a", "recipe": "demo", "serial": ["1"]}',
        b'{"lot_id": "a", "recipe": "demo", "serials": "123"}',
        b'{"lot_id": 7, "recipe": "demo", "serials": ["1"]}',
        b'{"lot_id": "a", "recipe": "demo", "serials": [null]}',
        b'{"lot_id": "\\ud800", "recipe": "demo", "serials": ["1"]}',
        b'{"lot_id": "a", "recipe": "demo", "serials": ["1"], "serials": ["2"]}',
        b'{"lot_id": "\xfc", "recipe": "demo", "serials": ["1"]}',
        b"lot_id=a&recipe=demo",
        pytest.param(b"[" * 100_000, id="deep"),
    ],
)
def test_json_that_is_not_the_request_is_refused(site, body):
    assert raw_refusal(site.connect("http"), "SubmitLot", body).reason == "INVALID_INPUT"


def test_json_may_have_a_byte_order_mark_and_camel_case(site):
    with site.connect("http").open_raw("GetLot", b'\xef\xbb\xbf{"lotId": "done"}') as messages:
        assert next(messages)["lot"]["id"] == "done"


@pytest.mark.parametrize(
    "request_",
    [
        ListEventsRequest(since_time={"seconds": 2**60}),
        GetSummaryRequest(since_time={"seconds": 2**60}),
        PutScheduleRequest(schedule={"next_time": {"seconds": 2**60}}),
    ],
)
def test_a_time_beyond_the_calendar_is_the_callers_mistake(site, request_):
    method = request_.DESCRIPTOR.name.removesuffix("Request")
    assert raw_refusal(site.connect("grpc"), method, request_.SerializeToString()).reason == "INVALID_INPUT"


def extremes(field):
    if field.type == field.TYPE_STRING:
        return ["done", "\0", "x" * 5_000]
    if field.type in (field.TYPE_INT32, field.TYPE_ENUM):
        return [-(2**31), 2**31 - 1]
    if field.type == field.TYPE_INT64:
        return [-(2**63), 2**63 - 1]
    if field.type == field.TYPE_DOUBLE:
        return ["NaN", "Infinity", -1]
    is_time = field.message_type and field.message_type.name == "Timestamp"
    return ["0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z"] if is_time else []


def test_no_extreme_value_of_any_field_is_an_internal_error(site):
    api = site.connect("grpc")
    broken = [
        (method.name, field.name, str(value)[:30])
        for method in SERVICE.methods
        if method.name not in ("Pause", "Abort", "CalibrateFundamental", "ConfirmThrough")
        for field in method.input_type.fields
        for value in extremes(field)
        if api.reason(method.name, **{field.name: [value] if field.is_repeated else value})
        == "INTERNAL_ERROR"
    ]
    assert not broken


def test_a_fault_in_a_command_is_undone_and_audited_and_its_details_stay_in_the_log(site, api, monkeypatch):
    def faulty(call, request):
        call.station.intake.lot("someone", "half-made", "demo", ["1"], is_open=False)
        raise KeyError("a detail")

    monkeypatch.setitem(METHODS, "SubmitLot", Method(Role.OPERATOR, faulty))
    refusal = api.refusal("SubmitLot")
    assert (refusal.code, refusal.reason) == ("INTERNAL", "INTERNAL_ERROR")
    assert "a detail" not in str(refusal)
    assert api.reason("GetLot", lot_id="half-made") == "NOT_FOUND"
    assert site.events("command")[-1].refusal == "INTERNAL_ERROR"


@pytest.mark.parametrize(
    ("verb", "path"), [("GET", "/v2/GetStatus"), ("DELETE", "/v1/GetLot"), ("GET", "/v1/")]
)
def test_a_wrong_address_gets_an_error_in_the_same_form(site, verb, path):
    status, text = site.connect("http").fetch(verb, path)
    assert status == 404
    assert '"reason": "NOT_FOUND"' in text
