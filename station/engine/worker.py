"""The one thread that owns the instruments. docs/order-of-events.md states what it guarantees."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from structlog.contextvars import bound_contextvars

from hal.errors import InstrumentError, Interrupted
from hal.interfaces import Connection
from metrology.calibration import Reason
from metrology.errors import InputError, Refused
from sequences.recalibration import calibrate
from sequences.sensor.data_set import restore_unfinished
from station.engine.catalogue import can_start_again, perform
from station.engine.parts import Parts
from station.engine.readiness import Readiness
from station.engine.run_context import POLL_S, NobodyThere, RunContext, Suspended
from station.engine.scheduler import Scheduler
from station.engine.states import State, Trigger
from station.logs import log
from station.records import Fault, Run, RunKind, RunState
from station.store.database import StoreError

HOUSEKEEPING_INTERVAL_S = 60.0


class Worker:
    def __init__(self, parts: Parts, scheduler: Scheduler, readiness: Readiness) -> None:
        self._parts = parts
        self._control = parts.control
        self._store = parts.store
        self._scheduler = scheduler
        self._readiness = readiness
        self._beside = ThreadPoolExecutor(1, "judge")
        self._context: RunContext | None = None
        self._resumes_seen = 0
        self._next_probe_s = self._next_housekeeping_s = 0.0
        self._probe_interval_s = parts.config.recovery.probe_interval_s
        # The run whose recipe must calibrate before a fault counts as gone.
        self._faulted_run: Run | None = None
        self._fault_is_a_refusal = False
        # Counts the turns in which there was nothing to do.
        self.rests = 0
        self.thread = threading.Thread(target=self._work, name="worker", daemon=True)

    def ask(self, connection: Connection) -> None:
        if self._context is None:
            raise NobodyThere
        self._context.ask(connection.item, connection.name, connection.instruction)

    def mark_interrupted_runs(self) -> None:
        """A run that the store shows as running was cut short by a crash."""
        for run in self._store.runs.queue():
            if run.cancelled_by:
                self._control.cancel(run.id, run.cancelled_by)
            elif run.state is RunState.RUNNING:
                step = self._parts.journal.interrupted_step(run.id)
                self._set_aside(
                    run, "INTERRUPTED", f"The station died in step: {step}.", interrupted_step=step
                )

    def _work(self) -> None:
        while self._control.state is not State.STOPPED:
            try:
                self._turn()
            except Interrupted:
                self._parts.hardware.connected = False
            except Exception as error:
                self._fault(error, None)
        self._beside.shutdown()
        self._parts.hardware.bench.close()

    def _turn(self) -> None:
        control, hardware = self._control, self._parts.hardware
        if self._resumes_seen != control.resumes:
            self._resumes_seen = control.resumes
            hardware.bench.fixture.forget()
        with control.lock:
            state, run = control.state, self._take_run()
        if run:
            self._execute(run)
        elif state in (State.IDLE, State.FAULTED, State.PAUSED):
            self._rest(state)
        else:
            hardware.make_safe()
            if state is State.STARTING:
                self._poll()
            self._keep_house()
            control.settle(state)

    def _take_run(self) -> Run | None:
        """Starts the next run, if any, and returns it as it stood in the queue."""
        control, runs = self._control, self._store.runs
        if control.state in (State.IDLE, State.RUNNING):
            self._scheduler.tick(idle=control.state is State.IDLE and runs.next() is None)
            queued = runs.next()
        elif control.state is State.FAULTED and not control.paused:
            # A calibration that someone asks for may be the remedy, so it gets one try.
            asked = (
                run for run in runs.queue(lots=False) if run.state is RunState.QUEUED and not run.schedule
            )
            queued = next(asked, None)
        else:
            queued = None
        if queued is None:
            return None
        self._store.require_room(self._parts.config.storage.min_free_mb)
        start_time = queued.start_time or self._parts.clock.now()
        control.run = runs.update(
            queued.id, state=RunState.RUNNING, start_time=start_time, reason="", message=""
        )
        control.fire(Trigger.START)
        return queued

    def _execute(self, run: Run) -> None:
        with bound_contextvars(run=run.id, **({"lot": run.lot_id} if run.lot_id else {})):
            outcome: dict[str, str] | BaseException
            try:
                with self._in_context(run) as context:
                    outcome = perform(context, run)
            except (Exception, Suspended) as error:
                outcome = error
            is_fault = isinstance(outcome, Exception) and _stops_the_station(outcome, run)
            with self._control.lock:
                try:
                    self._conclude(run, outcome)
                except StoreError as error:
                    outcome, is_fault = error, True
                self._control.run = None
            if is_fault and isinstance(outcome, Exception):
                self._fault(outcome, run)
            else:
                self._probe_interval_s = self._parts.config.recovery.probe_interval_s
                self._next_housekeeping_s = 0.0

    def _conclude(self, run: Run, outcome: dict[str, str] | BaseException) -> None:
        if isinstance(outcome, dict):
            self._control.cancelled.pop(run.id, None)
            self._store.end_run(run.id, RunState.FINISHED, outputs=outcome)
        elif run.id in self._control.cancelled:
            self._control.end_cancelled(run.id)
        elif isinstance(outcome, Interrupted):
            self._set_aside(run, "STATION_STOPPED", "The station was shut down.")
        elif isinstance(outcome, Suspended):
            self._set_aside(run, outcome.reason, str(outcome))
        else:
            reason, message, _ = _explain(outcome)
            is_final = (
                run.kind is not RunKind.LOT and isinstance(outcome, Refused) and not _needs_resume(outcome)
            )
            if is_final or not _stops_the_station(outcome, run):
                self._store.end_run(run.id, RunState.FAILED, reason, message)
            elif run.lot_id and not (
                self._store.lots.is_open(run.lot_id) or self._store.lots.waiting_serials(run.lot_id)
            ):
                # Only the closing calibration failed. The lot is tested, and is held.
                self._store.end_run(run.id, RunState.FINISHED, reason, message)
            else:
                self._set_aside(run, reason, message)

    def _set_aside(self, run: Run, reason: str, message: str, **changes: object) -> None:
        if can_start_again(run):
            self._store.runs.update(
                run.id, state=RunState.SUSPENDED, reason=reason, message=message, **changes
            )
        else:
            self._store.end_run(run.id, RunState.FAILED, reason, message, **changes)

    def _rest(self, state: State) -> None:
        now_s = self._parts.clock.monotonic_s()
        if state is not State.PAUSED and now_s >= self._next_probe_s:
            self._next_probe_s = now_s + self._parts.config.recovery.probe_interval_s
            if state is State.FAULTED:
                self._try_to_recover()
            else:
                self._poll()
        elif now_s >= self._next_housekeeping_s:
            self._keep_house()
        else:
            with self._control.lock:
                if self._control.state is state and not (state is State.IDLE and self._store.runs.next()):
                    self.rests += 1
                    self._control.lock.notify_all()
                    self._control.lock.wait(POLL_S)

    def _poll(self) -> None:
        with self._in_context(None) as context:
            context.step("poll", context.bench.probe)
            # A preset or a restart turns RF on.
            context.step("make safe", context.bench.make_safe)
            if context.bench.sensor and context.sensors.unfinished():
                # A sensor that is away stops only the work that needs it; a notice says what is owed.
                with suppress(InstrumentError):
                    restore_unfinished(context)

    def _try_to_recover(self) -> None:
        parts, fault, run = self._parts, self._control.fault, self._faulted_run
        if fault is None or fault.needs_resume:
            if fault and not fault.bench_safe and fault.reason != Reason.SWITCH_STUCK:
                with suppress(InstrumentError):
                    parts.hardware.make_safe()
                    self._control.set_fault(fault.model_copy(update={"bench_safe": True}))
            return
        try:
            self._store.require_room(parts.config.storage.min_free_mb)
            if fault.reason == "STORE_FAILED":
                self._store.prove_writable()
            with self._in_context(None) as context:
                parts.hardware.ensure_connected()
                parts.hardware.bench.probe()
                if run and run.recipe and self._store.runs.get(run.id).state is not RunState.ABORTED:
                    self._back_off()
                    calibrate(context, parts.library.recipe(run.recipe, run.recipe_version))
        except NobodyThere:
            # Without a person a rejection cannot be disproved. After any other fault the run will ask for one.
            if self._fault_is_a_refusal:
                self._control.set_fault(fault.model_copy(update={"needs_resume": True}))
                return
        except (InstrumentError, Refused, InputError) as error:
            self._fault(error, run)
            return
        parts.hardware.make_safe()
        self._control.settle(State.FAULTED)

    def _back_off(self) -> None:
        longest_s = self._parts.config.recovery.longest_probe_interval_s
        self._probe_interval_s = min(2 * self._probe_interval_s, longest_s)
        self._next_probe_s = self._parts.clock.monotonic_s() + self._probe_interval_s

    def _fault(self, error: Exception, run: Run | None) -> None:
        parts = self._parts
        reason, message, remedy = _explain(error)
        parts.active.clear()
        parts.hardware.connected = False
        # A stuck relay reads back what it was told, wherever it is.
        bench_safe = reason != Reason.SWITCH_STUCK
        try:
            parts.hardware.make_safe()
        except InstrumentError:
            bench_safe = False
        if self._control.state is not State.FAULTED:
            self._faulted_run = run
            self._next_probe_s = parts.clock.monotonic_s() + self._probe_interval_s
        self._fault_is_a_refusal = isinstance(error, Refused) and not isinstance(error, StoreError)
        fault = Fault(
            reason=reason,
            message=message,
            remedy=remedy,
            bench_safe=bench_safe,
            needs_resume=_needs_resume(error),
            create_time=parts.clock.now(),
            run_id=run.id if run else "",
        )
        self._control.set_fault(fault)
        with self._control.lock:
            # A cause that strikes at once, again and again, must not spin the processor.
            self._control.lock.wait(POLL_S)

    def _keep_house(self) -> None:
        parts = self._parts
        self._next_housekeeping_s = parts.clock.monotonic_s() + HOUSEKEEPING_INTERVAL_S
        # A failed write here harms no result; the next write that matters will fault.
        with suppress(StoreError), self._store.database.transaction():
            parts.clock.save()
            parts.hardware.save()
            self._readiness.update_notices()
            keep_days = parts.config.storage.keep_raw_days
            if keep_days and self._store.sweeps.prune(keep_days):
                self._next_housekeeping_s = 0.0

    @contextmanager
    def _in_context(self, run: Run | None) -> Iterator[RunContext]:
        context = self._context = RunContext(self._parts, self._scheduler, self._beside, run)
        try:
            with context.running():
                yield context
        finally:
            self._context = None


def _stops_the_station(error: BaseException, run: Run) -> bool:
    """Whether the cause lies in the station, so that the next run would meet it too."""
    if isinstance(error, InstrumentError | StoreError):
        return True
    return isinstance(error, Refused) and can_start_again(run)


def _needs_resume(error: BaseException) -> bool:
    return isinstance(error, Refused) and error.reason == "PROMPT_TIMEOUT"


def _explain(error: BaseException) -> tuple[str, str, str]:
    """Reason, message and remedy."""
    if isinstance(error, InstrumentError | Refused):
        return error.reason, str(error), error.remedy
    if isinstance(error, InputError):
        return "INVALID_INPUT", str(error), ""
    log.error("internal error", exc_info=error)
    return (
        "INTERNAL_ERROR",
        f"{type(error).__name__}: {error}",
        "The log holds the traceback; please report it.",
    )
