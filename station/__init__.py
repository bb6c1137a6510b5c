"""The running service and its clients."""
