"""Brokers, gateways and AuthZEN."""

SECRET, PASSWORD = "the-secret-of-mqtt-0123456789", "ann's password"
ANN, READ, DOC = {"type": "user", "id": "ann"}, {"name": "read"}, {"type": "doc", "id": "1"}


async def tell(recorder, kept):
    await recorder.client()("POST /v1/apps", {"id": "mqtt", "secret": SECRET}, 201)
    app = recorder.client("/v1/apps/mqtt")
    kept.broker_key = (await app.run("issue_key", name="broker", scope="check"))["key"]
    await app.run("register_subject", subject="user:ann", password=PASSWORD)
    kept.ann = (await app.run("issue_token", subject="user:ann", ttl=30 * 86_400))["token"]
    await app.grant("user:ann", "publish,subscribe", "topic:home/#")
    await app.grant("user:bob", "subscribe", "topic:home/#")
    await app.grant("authenticated", "get", "path:/users/${user}/**")
    await app.grant("anyone", "get", "path:/public/**")
    await app.grant("user:ann", "read,write", "doc:1")
    await app.grant("user:bob", "read", "doc:1")
    await _logins(app, kept)
    await _brokers(app, kept)
    await _gateway(app, kept)
    await _authzen(recorder, app.bearing(kept.broker_key))
    await app.bearing(kept.broker_key)("POST /emqx/authn", {"username": "ann", "password": kept.ann, "clientid": "e2"})
    await app("POST /release-client-id", {"broker": "emqx", "client_id": "e2"})
    await app("POST /release-client-id", {"broker": "emqx", "client_id": "e2"}, 404)


async def _logins(app, kept):
    broker, key = app.using(None), {"key": kept.broker_key, "login": "required"}
    for password in ("wrong", PASSWORD):
        login = {"username": "ann", "password": password}
        await broker("POST /rabbitmq/user", query=key, form={**login, "vhost": "/", "client_id": "r1"})
    for password, status in ((kept.old_token, 403), (kept.ann, 200)):
        login = {"username": "ann", "password": password}
        await broker("POST /mosquitto/user", {**login, "clientid": "m1"}, status, query=key)
        await app.bearing(kept.broker_key)("POST /emqx/authn", {**login, "clientid": "e1"})


async def _brokers(app, kept):
    """With `login=required`, these are allowed only to the clients that `_logins` let in."""
    broker, key = app.using(None), {"key": kept.broker_key, "login": "required"}
    client = {"username": "ann", "vhost": "/", "client_id": "r1"}
    for vhost in ("/", "other"):
        await broker("GET /rabbitmq/vhost", query={**key, **client, "vhost": vhost})
    for kind, name in (("exchange", "amq.topic"), ("queue", "mqtt-subscription-r1qos1"), ("queue", "other")):
        asked = {**client, "resource": kind, "name": name, "permission": "read"}
        await broker("POST /rabbitmq/resource", query=key, form=asked)
    for permission, topic in (("write", "home.door"), ("read", "home.*"), ("write", "office.door")):
        asked = {"name": "amq.topic", "permission": permission, "routing_key": topic, "variable_map.client_id": "r1"}
        await broker("POST /rabbitmq/topic", query=key, form={"username": "ann", "vhost": "/", **asked})
    for acc, topic, status in ((2, "home/door", 200), (4, "home/+", 200), (1, "home/door", 200), (2, "office", 403)):
        asked = {"username": "ann", "clientid": "m1", "topic": topic, "acc": acc}
        await broker("POST /mosquitto/acl", asked, status, query=key)
    await broker("POST /mosquitto/acl", {**asked, "acc": 1}, 403, query=key)
    emqx = app.bearing(kept.broker_key)
    for action, topic in (("publish", "home/door"), ("subscribe", "home/#"), ("subscribe", "office")):
        asked = {"username": "ann", "clientid": "e1", "action": action, "topic": topic}
        await emqx("POST /emqx/authz", asked, query={"login": "required"})
    vouched = {"username": "bob", "clientid": "e3", "action": "subscribe", "topic": "home/door"}
    await emqx("POST /emqx/authz", {**vouched, "clientid": "e4"}, query={"login": "required"})
    await emqx("POST /emqx/authz", vouched)
    await app.bearing("wrong")("POST /emqx/authz", vouched)


async def _gateway(app, kept):
    for key, token, method, uri, status in (
        (kept.broker_key, kept.ann, "GET", "/users/ann/photos?page=2", 200),
        (SECRET, kept.ann, "HEAD", "/users/ann/photos", 200),
        (kept.broker_key, None, "GET", "/public/logo", 200),
        (kept.broker_key, None, "GET", "/users/ann/photos", 401),
        (kept.broker_key, kept.ann, "PUT", "/users/ann/photos", 403),
        (kept.broker_key, kept.ann, "GET", "/users/ann/../bob", 403),
        ("wrong", kept.ann, "GET", "/users/ann/photos", 403),
    ):
        headers = {"X-Grantlog-Key": key, "X-Forwarded-Method": method, "X-Forwarded-Uri": uri}
        await app.using(token and f"Bearer {token}", **headers).get("/forward-auth", status)


async def _authzen(recorder, app):
    await recorder.client(auth=None).get("/.well-known/authzen-configuration/v1/apps/mqtt")
    asked = {"subject": ANN, "action": READ, "resource": DOC}
    await app.using(f"Basic mqtt:{SECRET}", **{"X-Request-ID": "r-1"})("POST /access/v1/evaluation", asked)
    await app("POST /access/v1/evaluation", {**asked, "action": {"name": "delete"}})
    await app("POST /access/v1/evaluation", {"subject": ANN}, 400)
    await app.using(None)("POST /access/v1/evaluation", asked, 401)
    several = {**asked, "evaluations": [{"action": {"name": name}} for name in ("read", "delete", "write")]}
    for semantic in ("execute_all", "deny_on_first_deny", "permit_on_first_permit"):
        await app("POST /access/v1/evaluations", {**several, "options": {"evaluations_semantic": semantic}})
    await app("POST /access/v1/search/subject", {**asked, "subject": {"type": "user"}})
    await app("POST /access/v1/search/resource", {**asked, "resource": {"type": "doc"}})
    await app("POST /access/v1/search/action", {"subject": ANN, "resource": DOC})


async def reopen(recorder, kept):
    app = recorder.client("/v1/apps/mqtt")
    await _brokers(app, kept)
    await _logins(app, kept)
    await _gateway(app, kept)
    await app("POST /release-client-id", {"broker": "rabbitmq", "client_id": "r1"})
