import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from hal.clock import Clock
from hal.errors import Interrupted
from hal.scpi.wiring import Wiring
from hal.sensors.loader import LoaderFailed, loader_arguments, run_loader
from hal.sensors.settings import LoaderSettings
from hal.virtual.sensor import LoaderFault
from metrology.sensors.loader_files import LoaderFiles
from tests.hal.rig import NOON, open_rig
from tests.hal.sensors.tables import LABEL, true_table_files

PYTHON = [sys.executable, "-S", "-c"]


@pytest.fixture
def lingering():
    """A loader whose own child holds a connection to the test for as long as it lives."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        child = f"import socket; socket.create_connection({server.getsockname()}).recv(1)"
        yield [*PYTHON, f"import subprocess; subprocess.run({[*PYTHON, child]})"], server


def ends(connection):
    with connection:
        connection.settimeout(10)
        try:
            return connection.recv(1) == b""
        except ConnectionResetError:
            return True


def test_no_shell_reads_the_arguments(tmp_path):
    settings = LoaderSettings(
        command=("{python}", "-S", "-c", "import sys; print(sys.argv[1:])", "{s2p}", "-n={name}"),
        uncertainty_arguments=("{uncertainty}",),
    )
    s2p = tmp_path.resolve() / "a; $HOME & {name}.s2p"
    for uncertainty in ([], [s2p.with_suffix(".unc")]):
        arguments = loader_arguments(settings, LoaderFiles(s2p, *uncertainty or [None]), LABEL, "1", "r")
        assert run_loader(arguments, 30, Wiring(Clock())) == str(
            [str(s2p), "-n=Pad 10 dB", *map(str, uncertainty)]
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*PYTHON, "raise SystemExit('no sensor')"], "exit status 1: no sensor"),
        (["./absent"], "cannot be started"),
    ],
)
def test_a_failure_says_what_happened(arguments, message):
    with pytest.raises(LoaderFailed, match=message):
        run_loader(arguments, 30, Wiring(Clock()))


def test_a_loader_that_hangs_is_ended_with_its_children(lingering):
    arguments, server = lingering
    with pytest.raises(LoaderFailed, match="did not finish in 2 s"):
        run_loader(arguments, 2, Wiring(Clock()))
    assert ends(server.accept()[0])


def test_an_interrupt_ends_the_loader_which_had_the_link_to_itself(lingering, tmp_path):
    arguments, server = lingering
    loader = {"command": [*arguments, "{s2p}"]}
    with (
        open_rig(edit=lambda file: file["sensor"].update(loader=loader)) as rig,
        ThreadPoolExecutor() as pool,
    ):
        running = pool.submit(rig.bench.sensor.run_loader, true_table_files(rig, tmp_path), LABEL)
        connection, _ = server.accept()
        connected = rig.bench.sensor.is_connected
        rig.bench.interrupt()
        assert isinstance(running.exception(10), Interrupted)
    assert ends(connection)
    assert not connected


def test_a_loader_does_not_outlive_a_killed_station(lingering):
    arguments, server = lingering
    script = (
        "from hal.clock import Clock; from hal.scpi.wiring import Wiring;"
        f"from hal.sensors.loader import run_loader; run_loader({arguments}, 60, Wiring(Clock()))"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=Path(__file__).parents[3]) as station:
        try:
            connection, _ = server.accept()
        finally:
            station.kill()
    assert ends(connection)


def test_the_virtual_loader_loads_its_own_sensor(tmp_path):
    with open_rig(sensor_route="base-unit") as rig:
        printed = rig.bench.sensor.run_loader(true_table_files(rig, tmp_path), LABEL)
        info = rig.bench.sensor.describe()
        assert printed.startswith("virtual loader")
        assert (info.table_name, info.table_date, rig.virtual.sensor.flash_writes) == (
            LABEL.name,
            NOON.date(),
            1,
        )


def test_a_backup_undoes_a_loader_that_failed_after_writing(tmp_path):
    with open_rig() as rig:
        old = rig.bench.sensor.backup()
        rig.virtual.sensor.loader_fault = LoaderFault.FAIL
        with pytest.raises(LoaderFailed, match="on purpose"):
            rig.bench.sensor.run_loader(true_table_files(rig, tmp_path), LABEL)
        assert rig.bench.sensor.restore(old)
        assert rig.virtual.sensor.data_set == old.content
