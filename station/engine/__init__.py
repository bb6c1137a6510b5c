"""The state machine, the queue, and the one worker that owns the instruments."""
