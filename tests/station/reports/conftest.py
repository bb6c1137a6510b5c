import pytest

from station.simulation.driver import drive
from tests.station.conftest import QUICK
from tests.station.helpers import RECIPE

# Every DUT passes it, and its report has few plots to draw.
ONE_LIMIT = RECIPE[: RECIPE.index('[[limits]]\nname = "ripple"')].replace("min = -1.6", "min = -3")
AWKWARD_LOT = '</style><script>alert("lot")</script>'
AWKWARD_SERIALS = [
    *(
        "007",
        "12345678901234567890",
        "=1+1",
        "1E5",
        "<img src=x onerror=alert(1)>",
        "../../up",
        "a/b",
        "a\\b",
    ),
    *("abc", "ABC", "CON", "nul.txt", "Größe", "序列号", "x" * 128, "port 1", "."),
]


@pytest.fixture(scope="package")
def tested(tmp_path_factory):
    """A station that has released a plain lot "L" and a lot with awkward names. Tests only read from it."""
    with drive(tmp_path_factory.mktemp("reports"), changes=QUICK) as driver:
        driver.fundamental()
        driver.run_lot("L", 32)
        driver.put_recipe(ONE_LIMIT, "short")
        driver.run_lot(AWKWARD_LOT, AWKWARD_SERIALS, "short")
        yield driver
