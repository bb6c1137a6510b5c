"""A simulated station that serves both transports, with a token for each role."""

from contextlib import ExitStack, closing, contextmanager

from hal.clock import SimulatedClock
from station.api.tokens import Role, Tokens
from station.client import Client
from station.simulation.driver import Driver
from station.simulation.simulated import simulate
from tests.station.api.transports import Grpc, Http

SWEEP = {"start_hz": 0.5e9, "stop_hz": 3.5e9, "points": 401}
TRANSPORTS = {"grpc": Grpc, "http": Http}


class Site(Driver):
    """Each token is named after its role. The driver's own calls are the engineer's."""

    def __init__(self, simulation, stack, secrets):
        client = stack.enter_context(Client(simulation.service.address, token=secrets["engineer"]))
        super().__init__(simulation, client)
        self._stack = stack
        self.secrets = secrets
        self.tokens = Tokens(self.station.config.data_dir)

    def connect(self, transport, role="engineer", *, token=None):
        token = self.secrets[role] if token is None else token
        return self._stack.enter_context(closing(TRANSPORTS[transport](self.service, token)))


def simulated(folder, **api):
    changes = {"calibration": {"sweep": SWEEP}, "time_zone": "UTC", "api": {"http": "127.0.0.1:0", **api}}
    return simulate(folder, SimulatedClock(), changes=changes)


@contextmanager
def open_site(folder, secrets=None, **api):
    """Give an earlier site's `secrets` to start it again."""
    fresh = secrets is None
    secrets = secrets or {str(role): Tokens(folder).create(role, role) for role in Role}
    with ExitStack() as clients, simulated(folder, **api) as simulation:
        site = Site(simulation, clients, secrets)
        if fresh:
            site.fundamental()
            site.until_idle()
        yield site
