"""How RabbitMQ's MQTT plugin names topics and queues."""


def topic_of(routing_key: str) -> str | None:
    """The topic or filter that a routing key really reaches, or None if no rule could describe that.

    The plugin turns `/` into `.` and `+` into `*`, and escapes nothing. So `a.b` is the topic `a/b`, whichever way
    the client spelt it, and a level `*` is the wildcard `+`. `DottedLevels` puts back the dots that an app expects.
    """
    # The exchange takes `$share` for an ordinary level.
    if not routing_key or routing_key.startswith("$share.") or "/" in routing_key or "+" in routing_key:
        return None
    return routing_key.replace(".", "/").replace("*", "+")


def queues_of(client_id: str) -> list[str]:
    """A client's subscription queues, for QoS 0 and then 1. One without an ID, as over AMQP, has none."""
    return [f"mqtt-subscription-{client_id}qos{qos}" for qos in (0, 1) if client_id]
