import numpy as np

from hal.sensors.records import TableLabel
from metrology.network import Network
from metrology.sensors.loader_files import write_loader_files
from metrology.sensors.table import build_table
from metrology.sensors.uncertainty import Uncertainty

LABEL = TableLabel(name="Pad 10 dB", min_power_w=1e-5, max_power_w=1, on_by_default=True)


def true_table_files(rig, folder):
    frequencies_hz = np.linspace(1e9, 3e9, 21)
    network = Network(frequencies_hz, rig.virtual.true_adapter(frequencies_hz), (50, 50))
    uncertainty = Uncertainty(frequencies_hz, np.full((2, 2, 21), 0.01))
    return write_loader_files(build_table(network, uncertainty), folder)
