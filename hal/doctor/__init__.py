"""Tries, on a real bench, each assumption that the drivers make."""

from hal.doctor.examination import examine
from hal.doctor.finding import Finding

__all__ = ["Finding", "examine"]
