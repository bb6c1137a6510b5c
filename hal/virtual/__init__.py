"""A bench without hardware: SCPI servers on loopback, over seeded physics."""

from hal.virtual.bench import VirtualBench
from hal.virtual.faults import Fault
from hal.virtual.physics.profile import Profile
from hal.virtual.station_file import DEFAULT_FIRST_PORT, example_settings_toml

__all__ = ["DEFAULT_FIRST_PORT", "Fault", "Profile", "VirtualBench", "example_settings_toml"]
