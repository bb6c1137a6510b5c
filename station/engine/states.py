"""The station's states, and every transition between them."""

from enum import StrEnum


class State(StrEnum):
    STARTING = "starting"
    IDLE = "idle"
    RUNNING = "running"
    PAUSING = "pausing"
    PAUSED = "paused"
    ABORTING = "aborting"
    FAULTED = "faulted"
    STOPPING = "stopping"
    STOPPED = "stopped"


class Trigger(StrEnum):
    # Commands.
    PAUSE = "pause"
    RESUME = "resume"
    ABORT = "abort"
    STOP = "stop"
    # From the worker: a run begins; no run is active and the bench is safe; the work cannot go on.
    START = "start"
    SETTLE = "settle"
    FAULT = "fault"


S, T = State, Trigger

# A command that is missing from a row is refused. A worker's trigger that is missing is ignored: a
# command has changed the state in the meantime.
TRANSITIONS: dict[State, dict[Trigger, State]] = {
    S.STARTING: {
        T.PAUSE: S.PAUSING, T.RESUME: S.STARTING, T.ABORT: S.ABORTING, T.STOP: S.STOPPING,
        T.START: S.RUNNING, T.SETTLE: S.IDLE, T.FAULT: S.FAULTED,
    },
    S.IDLE: {
        T.PAUSE: S.PAUSED, T.RESUME: S.IDLE, T.ABORT: S.PAUSED, T.STOP: S.STOPPING,
        T.START: S.RUNNING, T.FAULT: S.FAULTED,
    },
    S.RUNNING: {
        T.PAUSE: S.PAUSING, T.RESUME: S.RUNNING, T.ABORT: S.ABORTING, T.STOP: S.STOPPING,
        T.START: S.RUNNING, T.SETTLE: S.IDLE, T.FAULT: S.FAULTED,
    },
    S.PAUSING: {
        T.PAUSE: S.PAUSING, T.RESUME: S.RUNNING, T.ABORT: S.ABORTING, T.STOP: S.STOPPING,
        T.SETTLE: S.PAUSED, T.FAULT: S.FAULTED,
    },
    S.PAUSED: {
        T.PAUSE: S.PAUSED, T.RESUME: S.STARTING, T.ABORT: S.PAUSED, T.STOP: S.STOPPING,
    },
    S.ABORTING: {
        T.PAUSE: S.ABORTING, T.ABORT: S.ABORTING, T.STOP: S.STOPPING,
        T.SETTLE: S.PAUSED, T.FAULT: S.FAULTED,
    },
    S.FAULTED: {
        T.PAUSE: S.PAUSING, T.RESUME: S.STARTING, T.ABORT: S.ABORTING, T.STOP: S.STOPPING,
        T.START: S.RUNNING, T.SETTLE: S.IDLE, T.FAULT: S.FAULTED,
    },
    S.STOPPING: {
        T.STOP: S.STOPPING,
        T.SETTLE: S.STOPPED, T.FAULT: S.STOPPED,
    },
    S.STOPPED: {
        T.STOP: S.STOPPED,
    },
}  # fmt: skip
