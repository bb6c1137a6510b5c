import pytest

from metrology.errors import InputError
from metrology.files.text import decode_text, read_text, write_atomically

TEXT = "Prüfling 5 €\nsecond\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(encoding, line_end):
    assert decode_text((TEXT.replace("\n", line_end) + "\x1a").encode(encoding), "f") == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a\nb\0\0\0\0", "line 2: a zero byte"),
        (b"a\n\x1ab\n", "line 2: text follows"),
        (TEXT.encode("utf-16")[:-1], "line 2: not valid UTF-16"),
        (b"\xef\xbb\xbfa\xfc", "line 1: not valid UTF-8"),
        (b"PK\x03\x04...", "Excel workbook"),
    ],
)
def test_damaged_or_binary_data_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        decode_text(data, "f")


@pytest.mark.parametrize(
    ("name", "message"), [("absent", "cannot be read"), (".", "folder"), ("big", "limit")]
)
def test_what_is_no_readable_file_is_refused_by_name(tmp_path, name, message):
    (tmp_path / "big").write_bytes(b"x" * 100_001)
    with pytest.raises(InputError, match=message) as caught:
        read_text(tmp_path / name, 100_000)
    assert str(tmp_path) in str(caught.value)


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_else(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "f", b"old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(InputError, match="cannot be written: No space"):
        write_atomically(tmp_path / "f", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
