"""The S-parameter table of a two-port in front of a power sensor, and the correction that it gives."""
