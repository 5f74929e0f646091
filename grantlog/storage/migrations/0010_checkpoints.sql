-- Copies of the views, to start from instead of from the first event. Any row may be deleted at any time.
-- Part 0 describes the others and is written last.
CREATE TABLE grantlog_checkpoints (
    code bytea NOT NULL,
    position bigint NOT NULL,
    id text NOT NULL,
    part integer NOT NULL,
    data bytea NOT NULL,
    PRIMARY KEY (code, position, id, part)
);
