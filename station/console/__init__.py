"""The operator console: static files that drive the station through its public JSON API."""

from station.console.routes import add_routes

__all__ = ["add_routes"]
