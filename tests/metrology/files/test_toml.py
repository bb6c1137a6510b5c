from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field, field_validator, model_validator

from metrology.errors import InputError
from metrology.files.toml import MAX_TOML_BYTES, Table, parse_toml, read_toml, validate


class Quantity(StrEnum):
    MAGNITUDE = "magnitude"
    PHASE = "phase"


class Limit(Table):
    quantity: Quantity = Quantity.MAGNITUDE
    max_db: float = 0.0


class Sweep(Table):
    start_hz: float = Field(gt=0)
    stop_hz: float = 2e9
    points: int = Field(default=3, ge=3, le=100_001)

    @model_validator(mode="after")
    def _ascends(self):
        if self.stop_hz <= self.start_hz:
            raise ValueError("stop_hz must be above start_hz")
        return self


class Relay(Table):
    kind: Literal["relay"]
    relay: int = 0


class UserPort(Table):
    kind: Literal["user-port"]
    pin: Literal[1, 2] = 1


class Raw(Table):
    raw: Path


class Ports(Table):
    port1: Path
    port2: Path


class File(Table):
    name: str = Field(default="x", min_length=1)
    sweep: Sweep | None = None
    limits: tuple[Limit, ...] = Field(default=(Limit(),), min_length=1)
    switch: Annotated[Relay | UserPort, Field(discriminator="kind")] | None = None
    unit: Relay | UserPort | None = Field(default=None, discriminator="kind")
    files: Path | tuple[Path, ...] = ()
    match: Raw | Ports | None = None
    band_hz: tuple[float, float] = (0, 1)
    delays_s: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    enabled: bool = True
    due: date | None = None
    token: str = ""
    url: str = ""
    start: int = Field(default=0, alias="from")

    @field_validator("url")
    @classmethod
    def _is_web(cls, url):
        if not url.startswith("http"):
            raise ValueError("must start with http")
        return url


def fault(text):
    with pytest.raises(InputError) as caught:
        parse_toml(text, File, "f.toml")
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sweep = {start_hz = -1e9}", "sweep.start_hz is -1000000000; allowed: a number, above 0"),
        ("sweep = {start_hz = nan}", "sweep.start_hz is nan; allowed: a number, above 0"),
        ("sweep = {}", "sweep.start_hz is missing; give a number, above 0"),
        ("sweep = 3", "sweep is 3; allowed: a table"),
        ("sweep = {start_hz = 3e9}", "sweep: stop_hz must be above start_hz"),
        (
            "sweep = {start_hz = 1, points = 4.5}",
            "sweep.points is 4.5; allowed: a whole number, at least 3 and at most 100001",
        ),
        (
            "sweep = {strat_hz = 1}",
            "sweep.strat_hz is an unknown key (did you mean start_hz?); allowed: start_hz, stop_hz, points",
        ),
        (
            "limits = [{}, {quantity = 'Phase'}]",
            'limits[1].quantity (entry 2) is "Phase" (did you mean phase?); allowed: "magnitude" or "phase"',
        ),
        ("limits = [{max_db = 'x'}]", 'limits[0].max_db (entry 1) is "x"; allowed: a number'),
        ("limits = []", "limits is []; allowed: a list of tables, at least 1 item(s)"),
        (
            "[limits]",
            "limits is a table; allowed: a list of tables, at least 1 item(s), each under its own [[limits]]",
        ),
        ("switch = {}", 'switch.kind is missing; give "relay" or "user-port"'),
        (
            "unit = {kind = 'rely'}",
            'unit.kind is "rely" (did you mean relay?); allowed: "relay" or "user-port"',
        ),
        ("switch = {kind = 'relay', relay = []}", "switch.relay is []; allowed: a whole number"),
        ("unit = {kind = 'relay', pin = 1}", "unit.pin is an unknown key; allowed: kind, relay"),
        ("switch = {kind = 'user-port', pin = 3}", "switch.pin is 3; allowed: 1 or 2"),
        ("files = 3", "files is 3; allowed: a path in quotes or a list"),
        ("files = ['a', 3]", "files[1] (entry 2) is 3; allowed: a path in quotes"),
        ("match = {port1 = 'a'}", "match.port2 is missing; give a path in quotes"),
        ("band_hz = [1, 2, 3]", "band_hz is [1, 2, 3]; allowed: a list, 2 items"),
        ("band_hz = [1]", "band_hz[1] (entry 2) is missing; give a number"),
        ("delays_s = {'a b' = -1}", 'delays_s."a b" is -1; allowed: a number, at least 0'),
        ("name = 7", "name is 7; allowed: text in quotes, at least 1 character(s)"),
        ("due = '31.12.2030'", 'due is "31.12.2030"; allowed: a date such as 2030-12-31'),
        ("url = 'ftp://a'", 'url is "ftp://a": must start with http'),
        ("sweep = {start_hz = true}", "sweep.start_hz is true; allowed: a number"),
        ("sweep = {start_hz = '1e9'}", 'sweep.start_hz is "1e9"; allowed: a number, without quotes'),
        ("band_hz = [0, '1']", 'band_hz[1] (entry 2) is "1"; allowed: a number, without quotes'),
        ("delays_s = {a = true}", "delays_s.a is true; allowed: a number"),
        ("from = '1'", 'from is "1"; allowed: a number, without quotes'),
        ("enabled = 'no'", 'enabled is "no"; allowed: true or false, without quotes'),
        ("due = 86400", "due is 86400; allowed: a date such as 2030-12-31"),
    ],
)
def test_a_wrong_value_gets_one_plain_line(text, message):
    assert fault(text) == f"f.toml: {message}"


def test_true_is_not_taken_for_a_listed_one():
    assert "switch.pin is true" in fault("switch = {kind = 'user-port', pin = true}")


def test_each_fault_has_its_own_line_up_to_a_limit():
    assert len(fault("name = 1\nenabled = 7\nnmae = 2").splitlines()) == 3
    assert fault("\n".join(f"k{n} = 1" for n in range(50))).endswith("and 30 more faults")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("x = 1,5", "decimal point"),
        ("x = “a”", "straight quotes"),
        (r'x = "C:\Users\a"', "single quotes"),
        ("x = True", "lower case"),
        ("x = .5", "digit on each side"),
        ("x = 007", "serial number in quotes"),
        ("x = 1 GHz", "leave the unit out"),
        ("x = filter", "needs quotes"),
        ("x = 31.12.2030", "2030-12-31"),
        ("x\xa0= 1", "non-breaking"),
        ("x = −3", "hyphen"),
        ("x: 1", "key = value"),
        ("name = 'b'", "only once"),
        ("x = [1, 2", "never closed"),
    ],
)
def test_a_syntax_error_names_the_line_and_the_likely_cause(line, hint):
    message = fault(f"name = 'a'\n{line}\n")
    assert message.startswith("f.toml, line 2: ")
    assert hint in message


@pytest.mark.parametrize("path", [r"C:\temp\new", r"kit\thru.s2p", r"data\raw\forward.s1p"])
def test_a_windows_path_that_happens_to_be_valid_escapes_is_refused(path):
    assert "single quotes" in fault(f'files = "{path}"')
    assert parse_toml(f"files = '{path}'", File, "f").files == Path(path)


@pytest.mark.parametrize(
    "text", ["token = 4711", "token = a4711", "url = 'pg://me:4711@db'", "url = pg://me:4711@db"]
)
def test_messages_quote_no_secret(text):
    assert "4711" not in fault(text)


@pytest.mark.parametrize(
    "text", ["x = " + "[" * 5000, "from = " + "9" * 5000, "#" * (MAX_TOML_BYTES + 1)], ids=len
)
def test_absurd_input_is_refused(text):
    assert fault(text).startswith("f.toml: ")


def test_a_file_from_notepad_reads_like_a_clean_one(tmp_path):
    (tmp_path / "f.toml").write_bytes(
        "name = 'Prüfling'\r\n[sweep]\r\nstart_hz = 1\r\npoints = 1e3".encode("utf-16")
    )
    assert read_toml(tmp_path / "f.toml", File) == File(name="Prüfling", sweep=Sweep(start_hz=1, points=1000))


@pytest.mark.parametrize("name", ["滤波器".encode("gbk"), "фильтр".encode("cp1251"), "ü".encode() + b"a\xeb"])
def test_a_value_in_an_unknown_code_page_is_refused_but_a_comment_is_not(tmp_path, name):
    path = tmp_path / "f.toml"
    path.write_bytes(b"# " + name + "\nname = 'Größe'".encode("cp1252"))
    assert read_toml(path, File).name == "Größe"
    path.write_bytes(b"\nname = '" + name + b"'")
    with pytest.raises(InputError, match="line 2: unknown encoding"):
        read_toml(path, File)


KEYS = st.sampled_from([*File.model_fields, "kind", "relay", "raw", "port1", "start_hz", "quantity", "a\nb"])
SCALARS = st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.just("relay")
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=5,
)


@given(st.dictionaries(KEYS, VALUES, max_size=4))
def test_any_request_is_accepted_or_refused_with_lines_that_name_the_source(data):
    try:
        assert isinstance(validate(data, File, "request"), File)
    except InputError as error:
        assert str(error)
        assert all(line.startswith("request: ") for line in str(error).splitlines())
