"""A virtual handler. Its commands are this project's own."""

from collections import Counter

from hal.interfaces import Item
from hal.virtual.instruments.scpi import Request, ScpiError, VirtualInstrument, quoted
from hal.virtual.physics.world import World

NAMED_ITEMS = (Item.STANDARD, Item.DUT, Item.DUT_REVERSED, Item.DUT_AND_SENSOR)


class VirtualHandler(VirtualInstrument):
    """Nothing moves at a preset or a reboot."""

    def __init__(self, world: World, serial: str, move_s: float) -> None:
        super().__init__(world, "autokal-station", "Virtual handler", serial)
        self.moves: Counter[tuple[Item, str]] = Counter()
        self._move_s = move_s
        self.commands |= {"HAND:LOAD": self._load, "HAND:UNL": self._unload, "HAND:POS?": self._position}

    def _load(self, request: Request) -> None:
        try:
            item = Item(request.word().lower())
            target = (item, request.string(1) if item in NAMED_ITEMS else "")
            if item is Item.STANDARD:
                self.world.kit.require(target[1])
        except ValueError:
            raise ScpiError(-224) from None
        self.occupy(self._move_s)
        self.world.connect(target)
        self.moves[target] += 1

    def _unload(self, _: Request) -> None:
        self.occupy(self._move_s)
        self.world.connect(None)

    def _position(self, _: Request) -> str:
        if self.world.clock.monotonic_s() < self.busy_until_s - 1e-6:
            return "MOVING"
        if not self.world.memory.connected:
            return "EMPTY"
        item, name = self.world.memory.connected
        return f"{item.upper()},{quoted(name)}" if item in NAMED_ITEMS else item.upper()
