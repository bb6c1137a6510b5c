"""Relay and fixture drivers from other packages."""
