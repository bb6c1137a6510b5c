import pytest

from tests.station.api.sites import TRANSPORTS, open_site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Shared by a module's tests, so each uses names of its own and leaves it running."""
    with open_site(tmp_path_factory.mktemp("site")) as site:
        yield site


@pytest.fixture(params=TRANSPORTS)
def transport(request):
    return request.param


@pytest.fixture
def api(site, transport):
    """An engineer's connection, once for each transport."""
    return site.connect(transport)


@pytest.fixture
def paused(site, api):
    """Keeps what is submitted in the queue, and cancels it afterwards."""
    api.call("Pause")
    site.until(lambda status: not status.HasField("run"))
    yield
    for page in api.pages("ListRuns", queue_only=True):
        for run in page:
            api.call("CancelRun", run_id=run["id"])
    api.call("Resume")
    site.until_idle()
