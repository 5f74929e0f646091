-- What the admin has asked of a relay. A relay belongs to no app, so this cannot be an event in an app's chain.
-- replay is the revision at which a replay was last asked for, and configured the kafka_after in force then.
CREATE TABLE grantlog_relay_orders (
    name text COLLATE "C" PRIMARY KEY,
    revision bigint NOT NULL DEFAULT 0,
    paused boolean NOT NULL DEFAULT false,
    replay bigint,
    replay_after bigint,
    configured bigint
);
