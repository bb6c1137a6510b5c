"""What the doctor reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    name: str
    holds: bool
    detail: str
    # What to change; empty if the assumption holds.
    change: str = ""
    # False where the station file does not use what was tried.
    required: bool = True


def judged(name: str, holds: object, detail: str, change: str) -> Finding:
    return Finding(name, bool(holds), detail, "" if holds else change)
