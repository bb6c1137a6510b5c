"""A file that is made while it is sent, and names that every file system takes."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass

_PLAIN = re.compile(r"[A-Za-z0-9]([A-Za-z0-9_.-]{0,62}[A-Za-z0-9])?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


@dataclass(frozen=True)
class File:
    """Text among the `parts` is sent as UTF-8."""

    name: str
    media_type: str
    parts: Iterable[str | bytes]


def safe_name(text: str) -> str:
    """Plain text stays as it is. Anything else is simplified, and a digest keeps it apart from its likes."""
    is_plain = _PLAIN.fullmatch(text) and ".." not in text and not _WINDOWS_DEVICE.match(text)
    return text if is_plain else _with_digest(text)


class DistinctNames:
    """Safe names that differ even where the file system ignores case."""

    def __init__(self) -> None:
        self._owners: dict[str, str] = {}

    def of(self, text: str) -> str:
        name = safe_name(text)
        return name if self._owners.setdefault(name.lower(), text) == text else _with_digest(text)


def _with_digest(text: str) -> str:
    readable = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:48] or "_"
    return f"{readable}~{hashlib.sha256(text.encode()).hexdigest()[:12]}"
