-- People who have signed on. A session belongs to no app, so it cannot be an event in an app's chain.
-- id is a digest of its token. It holds no rights: those follow from groups and email, and the configuration.
-- Times are in seconds since 1970, by the nodes' clock.
CREATE TABLE grantlog_sessions (
    id text COLLATE "C" PRIMARY KEY,
    actor text COLLATE "C" NOT NULL,
    client text NOT NULL,
    issuer text NOT NULL,
    email text,
    groups text[] NOT NULL,
    created double precision NOT NULL,
    expires double precision NOT NULL
);
CREATE INDEX grantlog_sessions_by_actor ON grantlog_sessions (actor, created);
