-- The latest run of each imported file. file is a keyed digest of its commands, which may hold passwords.
-- How far a run has come is not kept here: it is which of its batches have a row in grantlog_results,
-- because that row commits with the batch. finished_at is the app's position when the run ended.
CREATE TABLE grantlog_imports (
    app text COLLATE "C" NOT NULL,
    file bytea NOT NULL,
    id text COLLATE "C" NOT NULL UNIQUE,
    caller text COLLATE "C" NOT NULL,
    reason text,
    started timestamptz NOT NULL DEFAULT now(),
    finished_at bigint,
    PRIMARY KEY (app, file)
);
