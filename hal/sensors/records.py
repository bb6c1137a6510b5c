"""What is read from a power sensor, and what goes into it with a table."""

import hashlib
from dataclasses import dataclass, field
from datetime import date
from typing import Self

from pydantic import Field, model_validator

from metrology.files.toml import Table


@dataclass(frozen=True)
class SensorInfo:
    """The power limits are the bare sensor's. Name and date are those of the table in its flash, if any."""

    model: str
    serial: str
    min_frequency_hz: float
    max_frequency_hz: float
    min_power_w: float
    max_power_w: float
    table_name: str
    table_date: date | None
    factory_calibration: date | None = None


@dataclass(frozen=True)
class DataSet:
    """A sensor's calibration data set. Its layout is not public, so it is only ever copied whole."""

    serial: str
    content: bytes = field(repr=False)

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()


class TableLabel(Table):
    """What the vendor's loader asks for beside the files. The limits are of sensor and two-port together."""

    # It becomes a program's argument, so it cannot look like an option.
    name: str = Field(pattern=r"^[A-Za-z0-9]([A-Za-z0-9 _.+-]*[A-Za-z0-9])?$", max_length=32)
    min_power_w: float = Field(gt=0)
    max_power_w: float = Field(gt=0)
    on_by_default: bool = False

    @model_validator(mode="after")
    def _ascends(self) -> Self:
        if self.max_power_w <= self.min_power_w:
            raise ValueError("max_power_w must be above min_power_w")
        return self
