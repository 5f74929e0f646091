"""Sends each broker's documented requests, and accepts only a reply that is an explicit allow or deny to it."""


class Broker:
    def __init__(self, app, key, **query):
        self.app, self.key, self.query = app, key, query

    def on(self, api):
        return type(self)(self.app.on(api), self.key, **self.query)

    def as_shipped(self):
        return type(self)(self.app, self.key, login="required")

    async def publish(self, username, topic, client="c1"):
        return await self.act("publish", username, topic, client)

    async def subscribe(self, username, topic, client="c1"):
        return await self.act("subscribe", username, topic, client)


class RabbitMq(Broker):
    name, routes = "rabbitmq", ("user", "vhost", "resource", "topic")

    async def send(self, route, **options):
        reply = await self.app.post(f"rabbitmq/{route}", auth=None, params={"key": self.key, **self.query}, **options)
        assert reply.status == 200 and reply.body in (b"allow", b"deny")
        self.why = reply.headers.get("X-Grantlog-Reason", "").partition(":")[0]
        return reply.body == b"allow"

    async def log_in(self, username, password, client="c1"):
        return await self.send(
            "user", data={"username": username, "password": password, "vhost": "/", "client_id": client}
        )

    async def connect(self, username, ip, client="c1"):
        return await self.send("vhost", data={"username": username, "vhost": "/", "ip": ip, "client_id": client})

    async def resource(self, username, kind, name, permission, client="c1", vhost="/"):
        fields = {"resource": kind, "name": name, "permission": permission, "tags": "", "client_id": client}
        return await self.send("resource", data={"username": username, "vhost": vhost, **fields})

    async def act(self, action, username, topic, client, **changes):
        fields = {
            "username": username,
            "vhost": "/",
            "resource": "topic",
            "name": "amq.topic",
            "permission": {"publish": "write", "subscribe": "read"}[action],
            "tags": "",
            "routing_key": topic.replace("/", ".").replace("+", "*"),
            "variable_map.client_id": client,
            "variable_map.username": username,
            "variable_map.vhost": "/",
        }
        return await self.send("topic", data=fields | changes)


class Emqx(Broker):
    name, routes = "emqx", ("authn", "authz")

    async def send(self, route, **options):
        reply = await self.app.post(f"emqx/{route}", auth=f"Bearer {self.key}", params=self.query, **options)
        self.reply = reply.ok()
        assert reply.headers["Content-Type"] == "application/json" and self.reply["result"] in ("allow", "deny")
        self.why = self.reply.get("code")
        return self.reply["result"] == "allow"

    async def log_in(self, username, password, client="c1", **told):
        return await self.send("authn", json={"username": username, "password": password, "clientid": client, **told})

    async def act(self, action, username, topic, client="c1", **told):
        fields = {"username": username, "clientid": client, "action": action, "topic": topic}
        return await self.send("authz", json=fields | told)


class Mosquitto(Broker):
    name, routes = "mosquitto", ("user", "acl")

    async def send(self, route, **options):
        reply = await self.app.post(f"mosquitto/{route}", auth=None, params={"key": self.key, **self.query}, **options)
        assert (reply.status, reply.json["ok"]) in ((200, True), (403, False))
        self.why = reply.json.get("code")
        return reply.json["ok"]

    async def log_in(self, username, password, client="c1"):
        return await self.send("user", json={"username": username, "password": password, "clientid": client})

    async def act(self, action, username, topic, client="c1"):
        acc = {"receive": 1, "publish": 2, "both": 3, "subscribe": 4, "unsubscribe": 8}[action]
        return await self.send("acl", json={"username": username, "clientid": client, "topic": topic, "acc": acc})
