"""Drivers of the AutoKal switch unit."""
