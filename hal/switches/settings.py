"""The station file's `[switch]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hal.plugins.settings import PluginSettings
from hal.scpi.settings import Command, LinkSettings, Query
from metrology.files.toml import Table


class StateCommands(Table):
    """How a relay controller reaches one state, and how it answers `query` once it is there."""

    commands: tuple[Command, ...] = Field(min_length=1)
    query: Query | None = None
    expect: str | None = None

    @model_validator(mode="after")
    def _query_has_an_answer(self) -> Self:
        if (self.query is None) != (self.expect is None):
            raise ValueError("give both query and expect, or neither")
        return self


class ControllerSettings(LinkSettings):
    dialect: Literal["scpi", "mini-circuits"] = "scpi"
    states: tuple[StateCommands, ...]

    @model_validator(mode="after")
    def _three_states(self) -> Self:
        if len(self.states) != 3:
            raise ValueError(f"states needs 3 entries, for states 0, 1 and 2, and has {len(self.states)}")
        if len({state.commands for state in self.states}) < 3:
            raise ValueError("two states have the same commands")
        return self


class SwitchSettings(Table):
    driver: Literal["controller", "user-port", "plugin"] = "controller"
    # Of the switch unit itself, from its label: a fundamental calibration belongs to it.
    serial: str = Field(min_length=1)
    port: int = Field(default=1, ge=1, le=2)
    settling_s: float = Field(default=0.05, ge=0, le=10)
    controller: ControllerSettings | None = None
    plugin: PluginSettings | None = None
    user_port_values: tuple[Annotated[int, Field(ge=0, le=255)], ...] = (0, 1, 2)

    @model_validator(mode="after")
    def _fits_the_driver(self) -> Self:
        if self.driver == "controller":
            if self.controller is None:
                raise ValueError('add a [switch.controller] table, or set driver = "user-port"')
            if "user_port_values" in self.model_fields_set and self.user_port_values != (0, 1, 2):
                raise ValueError('user_port_values needs driver = "user-port"')
        elif self.controller is not None:
            raise ValueError('a [switch.controller] table needs driver = "controller"')
        if (self.driver == "plugin") != bool(self.plugin):
            raise ValueError('give driver = "plugin" and a [switch.plugin] table together')
        if self.plugin:
            self.plugin.load("move", "state")
        if len(self.user_port_values) != 3 or len(set(self.user_port_values)) != 3:
            raise ValueError("user_port_values needs 3 different values, for states 0, 1 and 2")
        return self
