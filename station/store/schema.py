"""The schema, as the steps that lead to it. A released step never changes: append a new one."""

# "AKAL", so that another program's database is never taken for a store.
APPLICATION_ID = 0x414B414C

MIGRATIONS = (
    """
    CREATE TABLE memory (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE requests (id TEXT PRIMARY KEY, digest BLOB NOT NULL, response BLOB NOT NULL);
    CREATE TABLE schedules (seq INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, body TEXT NOT NULL);

    CREATE TABLE events (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL, time_s REAL NOT NULL, kind TEXT NOT NULL,
        body TEXT NOT NULL);
    CREATE INDEX events_by_time ON events (time_s);
    CREATE INDEX events_by_kind ON events (kind);

    CREATE TABLE documents (
        seq INTEGER PRIMARY KEY, kind TEXT NOT NULL, name TEXT NOT NULL, version INTEGER NOT NULL,
        digest TEXT NOT NULL, revocation TEXT NOT NULL DEFAULT '', body TEXT NOT NULL, text TEXT NOT NULL,
        UNIQUE (kind, name, version));
    CREATE TABLE document_files (
        document INTEGER NOT NULL REFERENCES documents, name TEXT NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (document, name));

    CREATE TABLE runs (
        seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, state TEXT NOT NULL, lot_id TEXT NOT NULL,
        ended INTEGER NOT NULL, body TEXT NOT NULL);
    CREATE INDEX runs_in_queue ON runs (ended) WHERE ended = 0;

    CREATE TABLE calibrations (
        seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, kind TEXT NOT NULL, accepted INTEGER NOT NULL,
        recipe TEXT NOT NULL, sweep TEXT NOT NULL, fundamental_id TEXT NOT NULL, kit TEXT NOT NULL,
        kit_version INTEGER NOT NULL, rebaselined INTEGER NOT NULL, revocation TEXT NOT NULL,
        body TEXT NOT NULL);
    CREATE INDEX calibrations_by_kind ON calibrations (kind, accepted);
    CREATE INDEX calibrations_by_sweep ON calibrations (sweep);
    CREATE INDEX calibrations_rebaselined ON calibrations (fundamental_id) WHERE rebaselined = 1;
    CREATE TABLE solutions (calibration_id TEXT PRIMARY KEY REFERENCES calibrations (id), data BLOB NOT NULL);

    -- Little-endian doubles and complex doubles, the frequency axis last.
    CREATE TABLE sweeps (
        owner_id TEXT NOT NULL, name TEXT NOT NULL, time_s REAL NOT NULL, frequencies_hz BLOB NOT NULL,
        ratios BLOB NOT NULL, switch_terms BLOB, PRIMARY KEY (owner_id, name));
    CREATE INDEX sweeps_by_time ON sweeps (time_s);

    CREATE TABLE lots (
        seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, recipe TEXT NOT NULL, recipe_version INTEGER NOT NULL,
        run_id TEXT NOT NULL REFERENCES runs (id), open INTEGER NOT NULL, create_time_s REAL NOT NULL,
        disposition TEXT NOT NULL DEFAULT 'pending', release_note TEXT NOT NULL DEFAULT '',
        decision_digest TEXT NOT NULL DEFAULT '');

    -- Where each serial stands now. Its history is in results.
    CREATE TABLE serials (
        seq INTEGER PRIMARY KEY, lot_id TEXT NOT NULL REFERENCES lots (id), serial TEXT NOT NULL,
        waiting INTEGER NOT NULL DEFAULT 1, result_id TEXT, verdict TEXT, unclosed INTEGER NOT NULL DEFAULT 0,
        doubt_reason TEXT NOT NULL DEFAULT '', doubt_message TEXT NOT NULL DEFAULT '',
        waived INTEGER NOT NULL DEFAULT 0, UNIQUE (lot_id, serial));
    CREATE INDEX serials_waiting ON serials (lot_id) WHERE waiting = 1;

    -- body is written once. closure is written once, later.
    CREATE TABLE results (
        seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, lot_id TEXT NOT NULL REFERENCES lots (id),
        serial TEXT NOT NULL, run_id TEXT NOT NULL, calibration_id TEXT NOT NULL REFERENCES calibrations (id),
        closing_id TEXT, sensor_update_id TEXT, superseded INTEGER NOT NULL DEFAULT 0, closure TEXT,
        body TEXT NOT NULL, UNIQUE (serial, run_id));
    CREATE INDEX results_by_lot ON results (lot_id);
    CREATE INDEX results_by_calibration ON results (calibration_id);
    CREATE INDEX results_by_closing ON results (closing_id);
    CREATE INDEX results_by_sensor_update ON results (sensor_update_id) WHERE sensor_update_id NOT NULL;
    CREATE INDEX results_unclosed ON results (lot_id) WHERE closure IS NULL;

    CREATE TABLE sensor_updates (
        seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, sensor_serial TEXT NOT NULL, state TEXT NOT NULL,
        calibration_id TEXT NOT NULL, body TEXT NOT NULL);
    CREATE INDEX sensor_updates_by_state ON sensor_updates (state, sensor_serial);
    CREATE TABLE sensor_files (digest TEXT PRIMARY KEY, data BLOB NOT NULL);
    """,
)
