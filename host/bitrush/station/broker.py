"""Events and the retained state, published over MQTT."""

import json
import os
import time
from collections.abc import Callable
from threading import Event
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import MQTT_ERR_QUEUE_SIZE, Client
from paho.mqtt.enums import CallbackAPIVersion

from bitrush.recordings.stored import warn
from bitrush.station.log import dropped
from bitrush.station.outlet import GRACE_S
from bitrush.station.state import NOT_WATCHING
from bitrush_model.errors import InputError

PASSWORD = "BITRUSH_MQTT_PASSWORD"
# Events that wait for a broker that is away.
QUEUE = 1000
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_S, _LONGEST_RETRY_S = 10, 8
_WILL = {"state": NOT_WATCHING, "alarm": False, "watching": False, "reason": "the station has gone"}


class Broker:
    """`url` is mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT][/TOPIC]. No method but `close` waits."""

    def __init__(self, url: str, state: Callable[[], dict[str, Any]]) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            host, port = parts.hostname or "", parts.port or _PORTS[parts.scheme]
            valid = parts.scheme in _PORTS and host.encode("idna")
        except (ValueError, KeyError):
            valid = False
        if not valid:  # the URL is not repeated, since it may hold a password
            raise InputError("--mqtt takes mqtt://[USER@]HOST[:PORT][/TOPIC], or mqtts:// for TLS")
        topic = unquote(parts.path).strip("/") or "bitrush"
        odd = set("#?") & set(url) or set("+#") & set(topic) or topic.startswith("$")
        if odd or not topic.isprintable() or len(topic) > 1000:
            raise InputError("An MQTT topic is printable text without + or #, and no $ in front")
        self._topic, self._state, self._name = topic, state, f"The broker at {host}:{port}"
        self.dropped = self._told = 0
        self._away, self._answered, self._last = False, Event(), None
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        if parts.username:
            password = unquote(parts.password) if parts.password else os.environ.get(PASSWORD)
            client.username_pw_set(unquote(parts.username), password)
        if parts.scheme == "mqtts":
            client.tls_set()
        client.will_set(f"{topic}/state", json.dumps(_WILL), qos=1, retain=True)
        client.max_queued_messages_set(QUEUE)
        client.reconnect_delay_set(1, _LONGEST_RETRY_S)
        client.on_connect = lambda _client, _data, _flags, code, _more: self._connected(code)
        client.on_connect_fail = lambda *_: self._gone("cannot be reached, or is not trusted")
        client.on_disconnect = lambda *_: self._gone("has hung up")
        client.connect_async(host, port, _KEEPALIVE_S)
        client.loop_start()
        self._answered.wait(GRACE_S)

    def _connected(self, code: Any) -> None:
        if code.is_failure:
            self._gone(f"refuses the connection ({code})")
        else:
            self._away = False
            self.publish_state()
            self._answered.set()

    def _gone(self, cause: str) -> None:
        if not self._away:
            warn(f"{self._name} {cause}; the watch goes on, and up to {QUEUE} events wait for it")
        self._away = True
        self._answered.set()

    def publish_state(self) -> None:
        # It is never queued: a state that has waited would be wrong.
        if self._client.is_connected():
            self._client.publish(f"{self._topic}/state", json.dumps(self._state()), retain=True)

    def publish(self, record: dict[str, Any]) -> None:
        if self.dropped > self._told and self._queued(dropped(self.dropped - self._told, record)):
            self._told = self.dropped
        self.dropped += not self._queued(record)

    def _queued(self, record: dict[str, Any]) -> bool:
        sent = self._client.publish(f"{self._topic}/events", json.dumps(record), qos=1)
        return sent.rc != MQTT_ERR_QUEUE_SIZE

    def close(self) -> None:
        """Leave the last state behind. The broker takes that after all events before it."""
        client, deadline = self._client, time.monotonic() + GRACE_S
        state, sent = json.dumps(self._state()), None
        while client.is_connected() and time.monotonic() < deadline:
            if sent is None or sent.rc:
                sent = client.publish(f"{self._topic}/state", state, qos=1, retain=True)
            elif sent.is_published():
                break
            time.sleep(0.005)
        self._away = True
        if sent is not None and not sent.rc and sent.is_published():
            client.disconnect()
            client.loop_stop()
        else:
            warn(f"{self._name} has not taken the last events")
            client.disconnect()
