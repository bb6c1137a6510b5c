"""Reads TOML into validated models."""

import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from metrology.errors import InputError
from metrology.files.text import read_text


class Table(BaseModel):
    """A table in a user's file: immutable, with finite numbers and no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


T = TypeVar("T", bound=Table)


def parse_toml(text: str, model: type[T], source: str) -> T:
    """Validates `text`; `source` names it in messages."""
    try:
        return model.model_validate(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, ValidationError) as error:
        raise InputError(f"{source}: {error}") from error


def read_toml(path: Path, model: type[T]) -> T:
    return parse_toml(read_text(path), model, str(path))
