"""Turns a user's file into text."""

from pathlib import Path

from metrology.errors import InputError


def read_text(path: Path) -> str:
    """The file's text, with line feeds as line ends."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: {error}") from error
