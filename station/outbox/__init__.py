"""Pushes the store's events to the targets that the station file names."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from station.outbox.outbox import Outbox

__all__ = ["Outbox"]


def __getattr__(name: str) -> object:
    # The station file imports the settings, and must not load the store and the API with them.
    if name != "Outbox":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from station.outbox.outbox import Outbox

    return Outbox
