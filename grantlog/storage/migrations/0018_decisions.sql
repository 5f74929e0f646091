-- The decision log. Nothing else rests on these tables, so running this again starts them afresh.
DROP TABLE IF EXISTS grantlog_decisions, grantlog_decision_state, grantlog_decision_writers, grantlog_decision_losses,
    grantlog_decision_erasures, grantlog_decision_relays;

-- One partition for each day in UTC. IDs rise in the order of commits, across all nodes.
CREATE TABLE grantlog_decisions (
    id bigint NOT NULL,
    time timestamptz NOT NULL,
    position bigint NOT NULL,
    rule bigint,
    count integer NOT NULL,
    allowed boolean NOT NULL,
    app text COLLATE "C" NOT NULL,
    subject text COLLATE "C",
    action text COLLATE "C" NOT NULL,
    resource text COLLATE "C",
    cause text COLLATE "C" NOT NULL,
    via text COLLATE "C" NOT NULL,
    client text COLLATE "C",
    asked text
) PARTITION BY RANGE (time);

-- Names are indexed by their hashes, which keeps the entries small whatever a caller sends.
CREATE INDEX ON grantlog_decisions (id);
CREATE INDEX ON grantlog_decisions (app, allowed, time);
CREATE INDEX ON grantlog_decisions (hashtext(subject), time) WHERE subject IS NOT NULL;
CREATE INDEX ON grantlog_decisions (hashtext(resource), time) WHERE resource IS NOT NULL;
CREATE INDEX ON grantlog_decisions (hashtext(client), time) WHERE client IS NOT NULL;

-- One row. Whoever writes rows, or notes an erasure, holds its lock until the commit.
CREATE TABLE grantlog_decision_state (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    last_id bigint NOT NULL,
    kept_since timestamptz NOT NULL
);

-- The processes that record.
-- It has accounted for all that it decided before written_to. Another sets lost_at on finding it silent.
CREATE TABLE grantlog_decision_writers (
    id uuid PRIMARY KEY,
    batch bigint NOT NULL,
    written_to timestamptz NOT NULL,
    seen timestamptz NOT NULL,
    lost_at timestamptz,
    stopped boolean NOT NULL DEFAULT false
);

-- How many decisions are known to be missing. Those of one minute share a row.
CREATE TABLE grantlog_decision_losses (
    app text COLLATE "C" NOT NULL,
    minute timestamptz NOT NULL,
    reason text COLLATE "C" NOT NULL,
    allowed boolean NOT NULL,
    since timestamptz NOT NULL,
    until timestamptz NOT NULL,
    count bigint NOT NULL,
    PRIMARY KEY (app, minute, reason, allowed)
);

-- Keeps out the rows that some node had yet to write. subject is a SHA-256, or empty for every subject.
CREATE TABLE grantlog_decision_erasures (
    app text COLLATE "C" NOT NULL,
    subject bytea NOT NULL,
    until timestamptz NOT NULL,
    PRIMARY KEY (app, subject)
);

-- How far the rows have been sent to a Kafka topic, and which node may send until when.
CREATE TABLE grantlog_decision_relays (
    topic text COLLATE "C" PRIMARY KEY,
    holder uuid NOT NULL,
    until timestamptz NOT NULL,
    last_id bigint NOT NULL
);

CREATE OR REPLACE FUNCTION grantlog_note_loss(
    _app text, _reason text, _allowed boolean, _since timestamptz, _until timestamptz, _count bigint
) RETURNS void LANGUAGE sql AS $$
    INSERT INTO grantlog_decision_losses AS it
    VALUES (_app, date_trunc('minute', _since), _reason, _allowed, _since, _until, _count)
    ON CONFLICT (app, minute, reason, allowed) DO UPDATE
    SET since = least(it.since, _since), until = greatest(it.until, _until), count = it.count + _count
$$;

-- A function, so that a node which freezes holds no lock, and so that erasures are read after the lock is taken.
-- A batch whose number the writer has used before changes nothing.
CREATE OR REPLACE FUNCTION grantlog_write_decisions(
    _writer uuid, _batch bigint, _written_to float8, _now float8, _stopped boolean, _losses json,
    _app text[], _time float8[], _subject text[], _action text[], _resource text[], _allowed boolean[], _cause text[],
    _via text[], _client text[], _count integer[], _position bigint[], _rule bigint[], _asked text[]
) RETURNS void LANGUAGE plpgsql SET lock_timeout = '2s' SET jit = off AS $$
DECLARE
    _before bigint;
    _earliest timestamptz;
BEGIN
    INSERT INTO grantlog_decision_writers AS it
    VALUES (_writer, _batch, to_timestamp(_written_to), to_timestamp(_now), NULL, _stopped)
    ON CONFLICT (id) DO UPDATE
    SET batch = _batch, written_to = excluded.written_to, seen = excluded.seen, lost_at = NULL, stopped = _stopped
    WHERE it.batch < _batch;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    -- IDs start from the clock, so that those after a restore are above any that a follower remembers.
    INSERT INTO grantlog_decision_state AS it
    VALUES (true, (extract(epoch FROM now()) * 1e6)::bigint + cardinality(_app), to_timestamp(_written_to))
    ON CONFLICT (only_row) DO UPDATE SET last_id = it.last_id + cardinality(_app)
    RETURNING last_id - cardinality(_app) INTO _before;
    PERFORM grantlog_note_loss(app, reason, allowed, to_timestamp(since), to_timestamp(until), count)
    FROM json_to_recordset(_losses)
        AS (app text, reason text, allowed boolean, since float8, until float8, count bigint);
    IF cardinality(_app) = 0 THEN
        RETURN;
    END IF;
    INSERT INTO grantlog_decisions
    SELECT _before + generate_series(1, cardinality(_app)), to_timestamp(unnest(_time)), unnest(_position),
        unnest(_rule), unnest(_count), unnest(_allowed), unnest(_app), unnest(_subject), unnest(_action),
        unnest(_resource), unnest(_cause), unnest(_via), unnest(_client), unnest(_asked);
    SELECT to_timestamp(min(it)) INTO _earliest FROM unnest(_time) AS it;
    IF EXISTS (SELECT FROM grantlog_decision_erasures WHERE until >= _earliest) THEN
        WITH gone AS (
            DELETE FROM grantlog_decisions AS it USING grantlog_decision_erasures AS erasure
            WHERE it.id > _before AND it.time >= _earliest AND erasure.app = it.app AND it.time <= erasure.until
                AND erasure.subject IN ('', sha256(convert_to(it.subject, 'UTF8')))
            RETURNING it.*
        )
        SELECT count(grantlog_note_loss(app, 'erased', allowed, time, time, count)) INTO _before FROM gone;
    END IF;
END
$$;
