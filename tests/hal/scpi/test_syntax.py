import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.scpi.syntax import MalformedReply, block, count_queries, join, parameters, quote, read_reply
from hal.virtual.instruments.scpi import take_message

printable = st.text(st.sampled_from("\"';,#()@?:*{} \\aZ19é")) | st.text().filter(str.isprintable)


def parsed(data, chunk=-1, **options):
    stream = io.BytesIO(data)
    fields = read_reply(
        lambda: stream.readline(chunk) or pytest.fail("read past the end"), stream.read, **options
    )
    assert stream.read() == b""
    return fields


@given(
    st.lists(
        st.binary()
        | st.sampled_from([b"\n", b'";\n#1', "1.5", '-222,"a;b,""c""\n"', "'x;y'", "DUT,'it''s;'"]),
        min_size=1,
    )
)
def test_any_mix_of_blocks_and_text_is_split_back_into_its_fields(fields):
    encoded = b";".join(block(each) if isinstance(each, bytes) else each.encode() for each in fields)
    for chunk in (-1, 1, 3):
        assert parsed(encoded + b"\n", chunk) == fields


def test_a_greeting_and_carriage_returns_are_dropped():
    assert parsed(b"\r\n\nSN=1\r\n") == ["SN=1"]


def test_an_apostrophe_inside_plain_text_opens_no_string():
    assert parsed(b"O'Brien Ltd,X,1,2\n") == ["O'Brien Ltd,X,1,2"]


@pytest.mark.parametrize("data", [b"#0abc\n", b"#x12\n", b"#31\n", b"#9999999999\n", b"#12abc\n"])
def test_a_block_without_a_true_length_is_malformed(data):
    with pytest.raises(MalformedReply):
        parsed(data)


def test_padding_after_a_block_is_skipped_where_the_instrument_is_known_for_it():
    assert parsed(b"#12ab\0\0;1\n", padded_blocks=True) == [b"ab", "1"]


@given(printable)
def test_quoted_text_reaches_an_instrument_as_one_parameter_of_one_command(text):
    message = f"HAND:LOAD DUT,{quote(text)}"
    (request,), rest = take_message(message.encode() + b"\n")
    assert (request.header, request.string(1), rest) == ("HAND:LOAD", text, b"")
    assert count_queries(message) == 0
    assert parameters(f"dut, {quote(text)}") == ["DUT", text]


@pytest.mark.parametrize("text", ["a\n*RST", "a\rb", "a\0"])
def test_control_characters_cannot_be_quoted(text):
    with pytest.raises(ValueError, match="control character"):
        quote(text)


def test_joined_commands_each_start_at_the_root():
    assert join(["A:B 1", "*OPC?", "C:D?", ":E"]) == "A:B 1;*OPC?;:C:D?;:E"
