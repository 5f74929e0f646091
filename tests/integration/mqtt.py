"""A paho-mqtt client that can be awaited, and that never reconnects by itself."""

import asyncio

import paho.mqtt.client as paho

from tests.harness.api import eventually


class Client:
    def __init__(self, port, username, password, client_id, clean):
        self.id = client_id
        self.accepted = self.session_present = None
        self.cut = False
        self.messages = []
        self._port = port
        self._acknowledged = set()
        self._paho = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id, clean, reconnect_on_failure=False)
        self._paho.username_pw_set(username, password)
        self._paho.on_connect = self._connected
        self._paho.on_disconnect = lambda *_: setattr(self, "cut", True)
        self._paho.on_message = lambda _, __, message: self.messages.append((message.topic, message.payload.decode()))
        self._paho.on_publish = lambda _, __, mid, *___: self._acknowledged.add(mid)
        self._paho.on_subscribe = self._subscribed

    async def connect(self, source=""):
        await asyncio.to_thread(self._paho.connect, "127.0.0.1", self._port, bind_address=source)
        self._paho.loop_start()
        await eventually(lambda: self.accepted is not None or self.cut)
        return self

    async def subscribe(self, topic, qos=1):
        return await self._confirmed(self._paho.subscribe(topic, qos)[1])

    async def publish(self, topic, payload=""):
        return await self._confirmed(self._paho.publish(topic, payload, qos=1).mid)

    async def received(self, count):
        await eventually(lambda: len(self.messages) >= count)
        return self.messages

    async def close(self):
        self._paho.disconnect()
        await asyncio.to_thread(self._paho.loop_stop)

    async def _confirmed(self, mid):
        await eventually(lambda: mid in self._acknowledged or self.cut)
        return mid in self._acknowledged

    def _connected(self, _, __, flags, reason, ___):
        self.session_present, self.accepted = flags.session_present, not reason.is_failure

    def _subscribed(self, _, __, mid, reasons, ___):
        if not reasons[0].is_failure:
            self._acknowledged.add(mid)
