-- Who holds each MQTT client ID, with which credential, and what the broker has been told to allow it.
-- id is a digest of the client ID. state is encrypted, because a topic may carry a token.
-- subjects lists the users, things and tokens whose events can take something away from the client.
CREATE TABLE grantlog_broker_clients (
    app text COLLATE "C" NOT NULL,
    broker text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    state bytea NOT NULL,
    subjects text[] NOT NULL,
    seen double precision NOT NULL,
    PRIMARY KEY (app, broker, id)
);
CREATE INDEX grantlog_broker_clients_by_subject ON grantlog_broker_clients USING gin (subjects);

-- Digests of the usernames that have ever logged in through Grantlog. A broker cannot vouch for these, so
-- forgetting a client denies it.
CREATE TABLE grantlog_broker_usernames (
    app text COLLATE "C" NOT NULL,
    broker text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    PRIMARY KEY (app, broker, id)
);
