"""Calibrations from standards that a person connects."""
