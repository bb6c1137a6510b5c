import mimetypes
from http.client import HTTPConnection

import pytest

from station.api.tokens import Role, Tokens
from tests.station.console.panel import HTTP


@pytest.fixture
def get(start):
    with start(changes=HTTP) as driver:
        Tokens(driver.station.config.data_dir).create("someone", Role.VIEWER)
        connection = HTTPConnection(driver.service.http_url.removeprefix("http://"))

        def get(address, **headers):
            connection.request("GET", address, headers=headers)
            with connection.getresponse() as response:
                response.read()
                return response

        yield get
        connection.close()


def test_files_need_no_token_and_scripts_keep_their_type_whatever_the_system_says(get, monkeypatch):
    monkeypatch.setitem(mimetypes.types_map, ".js", "text/plain")
    assert get("/v1/GetStatus").status == 401
    assert get("/").headers["Content-Type"] == "text/html; charset=utf-8"
    assert "default-src 'self'" in get("/").headers["Content-Security-Policy"]
    assert get("/console/main.js").headers["Content-Type"] == "text/javascript; charset=utf-8"


def test_the_plotting_library_is_sent_once_and_nothing_else_is_served(get):
    first = get("/console/plotly.min.js")
    assert first.headers["Cache-Control"] == "no-cache"
    assert get("/console/plotly.min.js", **{"If-None-Match": first.headers["ETag"]}).status == 304
    for address in ("/console/", "/console/routes.py", "/console/../routes.py"):
        assert get(address).status == 404
