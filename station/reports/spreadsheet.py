"""CSV that a spreadsheet opens without running or changing anything."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime

MEDIA_TYPE = "text/csv; charset=utf-8"

_MONTH = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?"
    r"|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)"
)
_FORMULA = r"[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20]"
# Spreadsheets show a whole number of up to 11 digits as it was written.
_KEPT_NUMBER = re.compile(r"0|[1-9][0-9]{0,10}")
_CONVERTED = re.compile(
    rf"""{_FORMULA}.* | ['\#].* | true | false
    | [\s($€£¥.,]*\d[\d\s.,:/%$€£¥()+-]*(e[+-]?\d+|[ap]m?|t[\d:.]+z?)?   # a number, a date or a time
    | [\d\s./-]*{_MONTH}[\d\s.,/-]*""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
# Where the list separator is a semicolon, a cell begins after each one.
_FORMULA_AFTER_SEMICOLON = re.compile(rf";(?={_FORMULA})")


def as_text(text: str) -> str:
    """Puts an apostrophe before text that would be taken for a formula, a number or a date."""
    text = _FORMULA_AFTER_SEMICOLON.sub(";'", text)
    return f"'{text}" if _CONVERTED.fullmatch(text) and not _KEPT_NUMBER.fullmatch(text) else text


def csv_lines(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    buffer = io.StringIO()
    writer = csv.writer(buffer)

    def line(cells: Sequence[object]) -> str:
        buffer.seek(0)
        buffer.truncate()
        writer.writerow(map(_cell, cells))
        return buffer.getvalue()

    # Without the byte order mark, Excel reads the file in the computer's code page.
    yield "\ufeff" + line(headings)
    yield from map(line, rows)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str):
        return as_text(value)
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat(timespec="milliseconds")
    return str(value).lower() if isinstance(value, bool) else value
