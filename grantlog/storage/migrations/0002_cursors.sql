-- One row for each node that delivers events. The node keeps moving its deadline; any other deletes the row once
-- that has passed, which frees every cursor that the node held.
CREATE TABLE grantlog_leases (
    id uuid PRIMARY KEY,
    deadline timestamptz NOT NULL
);

-- How far each subscriber has been served. app is empty for one that follows the whole log.
CREATE TABLE grantlog_cursors (
    app text COLLATE "C" NOT NULL,
    name text COLLATE "C" NOT NULL,
    lease uuid REFERENCES grantlog_leases ON DELETE SET NULL,
    position bigint NOT NULL,
    progress jsonb NOT NULL DEFAULT '{}',
    PRIMARY KEY (app, name)
) WITH (fillfactor = 50);
