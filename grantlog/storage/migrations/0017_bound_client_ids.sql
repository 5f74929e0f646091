-- The one MQTT client ID of a subject that is limited to one, at every broker. subject and client_id are digests.
-- registration is the position at which the subject was registered, or 0: a later subject of the same name starts free.
CREATE TABLE grantlog_bound_client_ids (
    app text COLLATE "C" NOT NULL,
    subject text COLLATE "C" NOT NULL,
    registration bigint NOT NULL,
    client_id text COLLATE "C" NOT NULL,
    PRIMARY KEY (app, subject, registration)
);
