"""Calibration kits: what each standard is, and how well that is known."""

from metrology.kits.kit import Kit, build_kit, parse_kit, read_kit
from metrology.kits.standards import Standard

__all__ = ["Kit", "Standard", "build_kit", "parse_kit", "read_kit"]
