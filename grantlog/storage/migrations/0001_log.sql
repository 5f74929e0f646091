-- The first five columns are those of eventsourcing's application recorder, and notification_id is the position.
-- The writer numbers events itself under the append lock, so positions have no gaps.
-- app, time, actor, subject, resource and broad repeat parts of state, for the indexes.
CREATE TABLE grantlog_events (
    originator_id uuid NOT NULL,
    originator_version bigint NOT NULL,
    topic text COLLATE "C" NOT NULL,
    state bytea NOT NULL,
    notification_id bigint NOT NULL,
    hash bytea NOT NULL,
    previous_hash bytea NOT NULL,
    app text COLLATE "C" NOT NULL,
    time timestamptz NOT NULL,
    actor text COLLATE "C" NOT NULL,
    subject text COLLATE "C",
    resource text COLLATE "C",
    broad boolean NOT NULL,
    PRIMARY KEY (originator_id, originator_version)
);

-- Time needs no index: it never runs backwards, so a time is found by bisecting the positions.
CREATE UNIQUE INDEX grantlog_events_notification_id_idx ON grantlog_events (notification_id);
CREATE INDEX grantlog_events_by_app ON grantlog_events (app, notification_id);
CREATE INDEX grantlog_events_by_topic ON grantlog_events (app, topic, notification_id);
CREATE INDEX grantlog_events_by_actor ON grantlog_events (app, actor, notification_id);
CREATE INDEX grantlog_events_by_resource ON grantlog_events (app, resource, notification_id)
    WHERE resource IS NOT NULL;
CREATE INDEX grantlog_events_by_subject ON grantlog_events (app, subject, broad, notification_id)
    WHERE subject IS NOT NULL;

CREATE FUNCTION grantlog_refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'the event log is immutable: % is refused', TG_OP USING ERRCODE = 'insufficient_privilege';
END
$$;

CREATE TRIGGER grantlog_events_immutable BEFORE UPDATE OR DELETE OR TRUNCATE ON grantlog_events
    FOR EACH STATEMENT EXECUTE FUNCTION grantlog_refuse_change();
-- ALWAYS: also for a session with session_replication_role = replica.
ALTER TABLE grantlog_events ENABLE ALWAYS TRIGGER grantlog_events_immutable;

-- Hashed or encrypted values. Events refer to them by name.
CREATE TABLE grantlog_secrets (
    app text COLLATE "C" NOT NULL,
    name text COLLATE "C" NOT NULL,
    value bytea NOT NULL,
    PRIMARY KEY (app, name)
);

-- Results of requests that carried an Idempotency-Key. id and request are digests; result is encrypted,
-- because it may hold a new token.
CREATE TABLE grantlog_results (
    id bytea PRIMARY KEY,
    request bytea NOT NULL,
    result bytea NOT NULL,
    created timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX grantlog_results_by_age ON grantlog_results (created);
