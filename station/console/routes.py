"""Serves the console's files. They hold no data, so they need no credentials."""

from functools import partial
from importlib.metadata import distribution
from pathlib import Path

from aiohttp import web

STATIC = Path(__file__).with_name("static")

# Not from `mimetypes`: the Windows registry may call JavaScript text/plain, which browsers refuse to run.
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def add_routes(app: web.Application) -> None:
    """Each file gets a route of its own, so no address can reach any other file."""
    files = {
        f"/console/{path.relative_to(STATIC).as_posix()}": path
        for path in STATIC.rglob("*")
        if path.suffix in MEDIA_TYPES
    }
    files["/"] = files.pop("/console/index.html")
    plotly = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    files["/console/plotly.min.js"] = Path(str(plotly))
    for address, path in files.items():
        app.router.add_get(address, partial(_serve, path))


async def _serve(path: Path, _: web.Request) -> web.FileResponse:
    # Browsers keep the file and ask whether it changed, so an upgrade shows at the next load.
    headers = {"Content-Type": f"{MEDIA_TYPES[path.suffix]}; charset=utf-8", "Cache-Control": "no-cache"}
    return web.FileResponse(path, headers=headers)
