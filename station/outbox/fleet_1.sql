-- The fleet database, version 1. Only deliver() writes to it.
-- A station is told apart by store_id and never by its name. Event numbers order the rows of one store_id only.

CREATE TABLE fleet_versions (version integer PRIMARY KEY, time timestamptz NOT NULL DEFAULT now());

CREATE TABLE events (
    id uuid PRIMARY KEY, store_id uuid NOT NULL, station text NOT NULL, number bigint NOT NULL,
    time timestamptz NOT NULL, kind text NOT NULL, body jsonb NOT NULL,
    receive_time timestamptz NOT NULL DEFAULT now());
CREATE INDEX ON events (store_id, number);
CREATE INDEX ON events (kind, time) WHERE kind <> 'result';

CREATE TABLE results (
    id text PRIMARY KEY, event_id uuid NOT NULL, store_id uuid NOT NULL, station text NOT NULL,
    number bigint NOT NULL, time timestamptz NOT NULL, lot_id text NOT NULL, serial text NOT NULL,
    verdict text NOT NULL, run_id text NOT NULL, recipe text NOT NULL, recipe_version integer NOT NULL,
    calibration_id text NOT NULL, worst_limit text NOT NULL, worst_margin double precision);
CREATE INDEX ON results (serial);
CREATE INDEX ON results (lot_id, serial, store_id, number);
CREATE INDEX ON results (calibration_id);
CREATE INDEX ON results (time);

CREATE TABLE closures (
    result_id text PRIMARY KEY, calibration_id text, verdict text, drift double precision, reason text);
CREATE INDEX ON closures (calibration_id);

CREATE TABLE calibrations (
    id text PRIMARY KEY, event_id uuid NOT NULL, store_id uuid NOT NULL, station text NOT NULL,
    number bigint NOT NULL, time timestamptz NOT NULL, kind text NOT NULL, accepted boolean NOT NULL, reason text,
    recipe text, fundamental_id text, kit text NOT NULL, kit_version integer NOT NULL, kit_serial text NOT NULL,
    residual double precision, residual_limit double precision, drift double precision,
    drift_limit double precision, switch_operations bigint NOT NULL, due_time timestamptz,
    revocation text, revocation_number bigint);
CREATE INDEX ON calibrations (fundamental_id);
CREATE INDEX ON calibrations (store_id, kit, kit_version, number);
CREATE INDEX ON calibrations (kit_serial);

CREATE TABLE decisions (
    event_id uuid PRIMARY KEY, store_id uuid NOT NULL, station text NOT NULL, number bigint NOT NULL,
    time timestamptz NOT NULL, lot_id text NOT NULL, lot_create_time timestamptz NOT NULL, run_id text NOT NULL,
    disposition text NOT NULL, release_note text);
CREATE INDEX ON decisions (lot_id, store_id, number);

-- The latest decision on each run's lot. A restored station may give a lot id out again, but never a run id.
CREATE TABLE runs (id text PRIMARY KEY, decision_id uuid NOT NULL);

CREATE TABLE doubts (
    decision_id uuid NOT NULL, serial text NOT NULL, reason text NOT NULL, PRIMARY KEY (decision_id, serial));

CREATE TABLE revocations (
    event_id uuid PRIMARY KEY, store_id uuid NOT NULL, station text NOT NULL, number bigint NOT NULL,
    time timestamptz NOT NULL, calibration_id text, kit text, reason text NOT NULL);

CREATE TABLE stations (
    store_id uuid PRIMARY KEY, station text NOT NULL, last_number bigint NOT NULL, last_event_time timestamptz NOT NULL,
    last_receive_time timestamptz NOT NULL);

-- Takes a batch and returns null. If the event before it is missing, as when this database was restored from a
-- backup, it takes nothing, and returns the number after which the station must send again.
CREATE FUNCTION deliver(sender uuid, after_number bigint, batch jsonb, lot_closures jsonb) RETURNS bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    held_up_to bigint := (SELECT coalesce(max(number), 0) FROM events WHERE store_id = sender AND number <= after_number);
BEGIN
    IF held_up_to < after_number THEN
        RETURN held_up_to;
    END IF;

    WITH new AS (
        INSERT INTO events (id, store_id, station, number, time, kind, body)
        SELECT (event->>'id')::uuid, sender, event->>'station', (event->>'number')::bigint,
            (event->>'time')::timestamptz, content.key, content.value
        FROM jsonb_array_elements(batch->'events') AS event,
            jsonb_each(event - ARRAY['id', 'station', 'number', 'time']) AS content
        ON CONFLICT DO NOTHING RETURNING *
    ), new_results AS (
        INSERT INTO results
        SELECT body->>'id', id, store_id, station, number, (body->>'create_time')::timestamptz, body->>'lot_id',
            body->>'serial', lower(replace(body->>'verdict', 'VERDICT_', '') COLLATE "C"), body->>'run_id',
            body->>'recipe', (body->>'recipe_version')::integer, body->>'calibration_id', body->>'worst_limit',
            (body->>'worst_margin')::double precision
        FROM new WHERE kind = 'result' ON CONFLICT DO NOTHING
    ), new_calibrations AS (
        INSERT INTO calibrations
        SELECT body->>'id', id, store_id, station, number, (body->>'create_time')::timestamptz,
            lower(replace(body->>'kind', 'CALIBRATION_KIND_', '') COLLATE "C"), (body->>'accepted')::boolean,
            nullif(body->>'reason', ''), nullif(body->>'recipe', ''), nullif(body->>'fundamental_id', ''),
            body->'kit'->>'name', (body->'kit'->>'version')::integer, body->'kit'->>'serial',
            (residual->>'value')::double precision, (residual->>'limit')::double precision,
            (drift->>'value')::double precision, (drift->>'limit')::double precision,
            (body->>'switch_operations')::bigint, (body->>'due_time')::timestamptz
        FROM new, jsonb_path_query_first(body, '$.checks[*] ? (@.name == "residual")') AS residual,
            jsonb_path_query_first(body, '$.checks[*] ? (@.name == "drift")') AS drift
        WHERE kind = 'calibration' ON CONFLICT DO NOTHING
    ), new_decisions AS (
        INSERT INTO decisions
        SELECT id, store_id, station, number, time, body->>'id', (body->>'create_time')::timestamptz, body->>'run_id',
            lower(replace(body->>'disposition', 'DISPOSITION_', '') COLLATE "C"), nullif(body->>'release_note', '')
        FROM new WHERE kind = 'lot_decided'
    ), new_doubts AS (
        INSERT INTO doubts
        SELECT id, doubt->>'serial', doubt->>'reason'
        FROM new, jsonb_array_elements(body->'doubts') AS doubt WHERE kind = 'lot_decided'
    ), new_revocations AS (
        INSERT INTO revocations
        SELECT id, store_id, station, number, time, nullif(body->>'calibration_id', ''), nullif(body->>'kit', ''),
            body->>'reason'
        FROM new WHERE kind = 'revocation'
    )
    INSERT INTO stations SELECT store_id, station, number, time, now() FROM new ORDER BY number DESC LIMIT 1
    ON CONFLICT (store_id) DO UPDATE SET station = excluded.station, last_number = excluded.last_number,
        last_event_time = excluded.last_event_time, last_receive_time = excluded.last_receive_time;

    INSERT INTO runs
    SELECT DISTINCT ON (own.run_id) own.run_id, latest.event_id
    FROM (
        SELECT DISTINCT run_id, store_id, lot_id, lot_create_time FROM decisions
        WHERE store_id = sender AND lot_id IN (SELECT jsonb_path_query(batch, '$.events[*].lot_decided.id') #>> '{}')
    ) AS own JOIN decisions latest USING (store_id, lot_id, lot_create_time)
    ORDER BY own.run_id, latest.number DESC
    ON CONFLICT (id) DO UPDATE SET decision_id = excluded.decision_id;

    -- A kit's revocation covers the versions that its station had used by then, and not a repaired kit's next one.
    IF batch @? '$.events[*] ? (exists(@.revocation) || exists(@.calibration))' THEN
        WITH own AS MATERIALIZED (
            SELECT *, (SELECT max(kit_version) FROM calibrations
                WHERE store_id = sender AND kit = r.kit AND number < r.number) AS last_kit_version
            FROM revocations r WHERE store_id = sender
        ), covered AS (
            SELECT c.id, own.number, own.reason FROM own JOIN calibrations c ON c.id = own.calibration_id
            UNION ALL
            SELECT c.id, own.number, own.reason FROM own JOIN calibrations c ON c.fundamental_id = own.calibration_id
            UNION ALL
            SELECT c.id, own.number, own.reason FROM own JOIN calibrations c USING (store_id, kit)
            WHERE c.kit_version <= own.last_kit_version
        )
        UPDATE calibrations c SET revocation = latest.reason, revocation_number = latest.number
        FROM (SELECT DISTINCT ON (id) * FROM covered ORDER BY id, number DESC) AS latest
        WHERE c.id = latest.id AND c.revocation_number IS DISTINCT FROM latest.number;
    END IF;

    INSERT INTO closures
    SELECT result_id, nullif(calibration_id, ''), verdict, CASE WHEN verdict IS NOT NULL THEN drift END,
        nullif(reason, '')
    FROM jsonb_populate_recordset(NULL::closures, lot_closures) ON CONFLICT DO NOTHING;
    RETURN NULL;
END $$;
REVOKE ALL ON FUNCTION deliver FROM PUBLIC;

CREATE VIEW result_standing AS
SELECT r.id AS result_id, r.store_id, r.station, r.lot_id, r.serial, r.time, r.recipe, r.recipe_version, r.verdict,
    r.worst_limit, r.worst_margin, tests.test, tests.superseded, r.calibration_id AS opening_id,
    closure.calibration_id AS closing_id, closure.verdict AS closing_verdict, closure.drift,
    coalesce(decision.disposition, 'pending') AS disposition, decision.release_note,
    CASE WHEN tests.superseded THEN closure.reason ELSE doubt.reason END AS doubt_reason,
    coalesce(opening.revocation, closing.revocation) AS revocation,
    coalesce(r.verdict = 'pass' AND NOT tests.superseded AND decision.disposition = 'released'
        AND decision.number > greatest(opening.revocation_number, closing.revocation_number, 0), false) AS may_ship
FROM results r
CROSS JOIN LATERAL (
    SELECT count(*) FILTER (WHERE number <= r.number) AS test, max(number) > r.number AS superseded
    FROM results WHERE serial = r.serial AND lot_id = r.lot_id AND store_id = r.store_id) AS tests
LEFT JOIN runs run ON run.id = r.run_id
LEFT JOIN decisions decision
    ON decision.event_id = run.decision_id AND (decision.number > r.number OR decision.disposition = 'held')
LEFT JOIN doubts doubt ON doubt.decision_id = decision.event_id AND doubt.serial = r.serial AND decision.number > r.number
LEFT JOIN closures closure ON closure.result_id = r.id
LEFT JOIN calibrations opening ON opening.id = r.calibration_id
LEFT JOIN calibrations closing ON closing.id = closure.calibration_id;

CREATE VIEW lot_yield AS
SELECT store_id, (SELECT station FROM stations WHERE store_id = r.store_id), lot_id, recipe, recipe_version,
    min(time) AS start_time, max(time) AS end_time,
    -- The first in the alphabet is also the most cautious: held, pending, released.
    min(disposition) FILTER (WHERE NOT superseded) AS disposition,
    count(*) FILTER (WHERE NOT superseded) AS tested,
    count(*) FILTER (WHERE NOT superseded AND verdict = 'pass') AS passed,
    count(*) FILTER (WHERE NOT superseded AND verdict = 'fail') AS failed,
    count(*) FILTER (WHERE NOT superseded AND verdict = 'inconclusive') AS inconclusive,
    count(*) FILTER (WHERE NOT superseded AND doubt_reason IS NOT NULL) AS in_doubt,
    count(*) FILTER (WHERE test = 2) AS retested,
    count(*) FILTER (WHERE may_ship) AS may_ship,
    avg((verdict = 'pass')::integer) FILTER (WHERE NOT superseded)::double precision AS yield,
    avg((verdict = 'pass')::integer) FILTER (WHERE test = 1)::double precision AS first_pass_yield
FROM result_standing r GROUP BY store_id, lot_id, recipe, recipe_version;

CREATE VIEW calibration_health AS
SELECT totals.store_id, s.station, totals.kind, totals.recipe, totals.accepted, totals.rejected, totals.revoked,
    totals.last_accepted_time, latest.id AS last_id, latest.time AS last_time,
    CASE WHEN NOT latest.accepted THEN 'rejected' WHEN latest.revocation IS NOT NULL THEN 'revoked'
        WHEN origin.due_time < now() THEN 'expired' ELSE 'accepted' END AS last_standing,
    latest.reason AS last_reason, latest.residual, latest.residual_limit, latest.drift, latest.drift_limit,
    totals.mean_residual, latest.switch_operations, origin.due_time
FROM (
    SELECT store_id, kind, recipe, (array_agg(id ORDER BY number DESC))[1] AS last_id,
        count(*) FILTER (WHERE accepted) AS accepted, count(*) FILTER (WHERE NOT accepted) AS rejected,
        count(revocation) AS revoked, max(time) FILTER (WHERE accepted) AS last_accepted_time,
        avg(residual) FILTER (WHERE accepted) AS mean_residual
    FROM calibrations GROUP BY store_id, kind, recipe) AS totals
JOIN stations s USING (store_id)
JOIN calibrations latest ON latest.id = totals.last_id
LEFT JOIN calibrations origin ON origin.id = coalesce(latest.fundamental_id, latest.id);

-- A closing calibration vouches for a result just as the opening one does.
CREATE VIEW result_calibrations AS
SELECT id AS result_id, calibration_id, 'opening' AS role FROM results
UNION ALL
SELECT result_id, calibration_id, 'closing' FROM closures WHERE calibration_id IS NOT NULL;

CREATE VIEW serials_by_calibration AS
SELECT link.calibration_id, link.role, r.* FROM (
    SELECT * FROM result_calibrations
    UNION ALL
    SELECT DISTINCT result_id, fundamental_id, 'fundamental'
    FROM result_calibrations JOIN calibrations ON id = calibration_id WHERE fundamental_id IS NOT NULL
) AS link JOIN result_standing r USING (result_id);

CREATE VIEW serials_by_kit AS
SELECT link.kit, link.kit_version, link.kit_serial, r.* FROM (
    SELECT DISTINCT result_id, kit, kit_version, kit_serial
    FROM result_calibrations JOIN calibrations ON id = calibration_id
) AS link JOIN result_standing r USING (result_id);
