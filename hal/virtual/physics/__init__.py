"""The virtual bench's truth. It cascades S-parameters, and shares no algebra with the solvers."""
