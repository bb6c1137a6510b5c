"""Drivers of the network analyzers."""
