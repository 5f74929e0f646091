-- For each MQTT client ID and username: the credential it came in with, and what the broker has been told to allow it.
-- subjects lists the users, things and tokens whose events can take something away from the client.
-- Names are digests and state is encrypted, because a topic or a username may carry a token.
CREATE TABLE grantlog_broker_clients (
    app text COLLATE "C" NOT NULL,
    broker text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    username text COLLATE "C" NOT NULL,
    state bytea NOT NULL,
    subjects text[] NOT NULL,
    seen double precision NOT NULL,
    PRIMARY KEY (app, broker, id, username)
);
CREATE INDEX grantlog_broker_clients_by_subject ON grantlog_broker_clients USING gin (subjects);
