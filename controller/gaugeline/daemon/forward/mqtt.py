"""Forwards the journal to an MQTT broker, from a cursor that moves only when the broker has acknowledged."""

import json
import ssl
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from gaugeline.common.errors import UsageError
from gaugeline.common.log import log
from gaugeline.daemon.forward.follower import Deliver, Destination, Refusal
from gaugeline.daemon.status import Status
from gaugeline.records.format import Row
from gaugeline.records.reader import Reader
from gaugeline.stationfile.loader import read_secret
from gaugeline.stationfile.model import StationFile

if TYPE_CHECKING:
    from paho.mqtt.client import Client
    from paho.mqtt.reasoncodes import ReasonCode

_TOPICS = {
    "verdict": "verdicts",
    "calibration": "calibrations",
    "comparison": "comparisons",
    "alarm": "alarms",
    "mark": "marks",
}
_AT_ONCE = 10
# A broker that crashes may forget what it acknowledged last, so this many records are sent again.
_REWIND = 200
_TIMEOUT = 30.0
_MQTT_3 = 4
_MQTT_5 = 5
# These are reason codes of MQTT 5. The last two mean that the server is unavailable or busy.
_UNSUPPORTED_VERSION = 132
_NOT_A_REFUSAL = (_UNSUPPORTED_VERSION, 136, 137)


def check_published(journal: Reader, last: int) -> None:
    """Raises UsageError unless the broker has taken the journal's records up to that `id`."""
    start = max(_Cursor(journal).id, journal.cut().id)
    if any(row.kind in _TOPICS for row in journal.scan(last, after=start)):
        raise UsageError(
            f"the broker has not taken the records after {start} yet, so nothing was moved; "
            "let `gaugeline run` publish them, or give an earlier --before"
        )


def _make_client(file: StationFile, protocol: int) -> "Client":
    try:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
    except ImportError:
        raise UsageError('[mqtt] needs the mqtt extra; in the Gaugeline folder run: pip install ".[mqtt]"') from None
    keys = file.mqtt
    assert keys
    name = f"{keys.prefix}/{file.station.name}"
    client = Client(
        CallbackAPIVersion.VERSION2, name, protocol=MQTTProtocolVersion(protocol), reconnect_on_failure=False
    )
    if keys.username:
        password = read_secret(file, keys.password_file) if keys.password_file else keys.password
        client.username_pw_set(keys.username, password)
    if keys.tls:
        try:
            context = ssl.create_default_context(cafile=file.beside(keys.ca_file) if keys.ca_file else None)
            if keys.cert_file:
                key = file.beside(keys.key_file) if keys.key_file else None
                context.load_cert_chain(file.beside(keys.cert_file), key, password="")
        except OSError as error:
            raise UsageError(f"[mqtt]: cannot load its certificates ({error}); check the three file keys") from None
        client.tls_set_context(context)
    return client


class _Cursor:
    """The `id` of the last record that the broker has taken. It is kept in a file beside the journal."""

    def __init__(self, journal: Reader) -> None:
        self._path = Path(f"{journal.path}.mqtt")
        self.id = 0
        # Everything is sent again, unless the file names a record of this very journal.
        with suppress(OSError, ValueError, OverflowError):
            id, digest = self._path.read_text("ascii").split()
            if journal.hash_at(int(id)) == bytes.fromhex(digest):
                self.id = int(id)

    def move(self, record: Row | None) -> None:
        """Move to a record, or with None to the start."""
        self.id = record.id if record else 0
        draft = Path(f"{self._path}.new")
        with suppress(OSError):  # An old cursor only means that some records are sent twice.
            draft.write_text(f"{record.id} {record.hash.hex()}\n" if record else "", "ascii")
            draft.replace(self._path)


class _Connection:
    """One connection to the broker."""

    def __init__(self, client: "Client", topic: str) -> None:
        self._client = client
        self._topic = topic
        self.greeting: ReasonCode | None = None
        """The broker's answer to the request to connect."""
        self._answers: dict[int, ReasonCode] = {}
        self.status: str | None = None
        """The status that was last published."""
        client.on_connect = self._on_connect
        client.on_publish = self._on_publish

    def _on_connect(self, _client: object, _data: object, _flags: object, reason: "ReasonCode", _more: object) -> None:
        self.greeting = reason

    def _on_publish(self, _client: object, _data: object, number: int, reason: "ReasonCode", _more: object) -> None:
        self._answers[number] = reason

    def wait_until(self, done: Callable[[], bool]) -> None:
        """Exchange packets with the broker until the condition holds. Raises Refusal or ConnectionError."""
        deadline = time.monotonic() + _TIMEOUT
        while time.monotonic() < deadline:
            failed = self._client.loop(0.0 if done() else 0.05)
            if failed:
                break
            if done():
                return
        reason = self.greeting
        if reason and reason.is_failure and reason.value not in _NOT_A_REFUSAL:
            raise Refusal(f"the broker refused the station ({reason}); check username and password")
        raise ConnectionError("lost the broker")

    def send(self, messages: list[tuple[str, str]]) -> None:
        """Publish pairs of topic and text, and wait until the broker has taken them all."""
        numbers = [
            self._client.publish(f"{self._topic}/{topic}", text, qos=1, retain=topic == "status").mid
            for topic, text in messages
        ]
        self.wait_until(lambda: all(number in self._answers for number in numbers))
        for number, (topic, _) in zip(numbers, messages, strict=True):
            reason = self._answers.pop(number)
            if reason.is_failure:
                raise Refusal(f"the broker refused {self._topic}/{topic} ({reason}); let the station publish there")

    def show_status(self, status: str) -> None:
        """Publish the status if it has changed. Otherwise this only keeps the connection alive."""
        self.send([] if status == self.status else [("status", status)])
        self.status = status


class Publisher(Destination):
    """The MQTT broker, as a destination for records."""

    name = "the broker"
    pause = 0.05

    def __init__(self, file: StationFile, status: Callable[[], Status]) -> None:
        assert file.mqtt
        self._file = file
        self._keys = file.mqtt
        self._status = status
        self._topic = f"{file.mqtt.prefix}/{quote(file.station.name, safe=' ')}"
        _make_client(file, _MQTT_5)  # Bad settings should stop the station's start.
        self._cursor: _Cursor | None = None
        self._unanswered = 0
        """Connections in a row that the broker did not greet. It counts 0, 1, 2 and starts again."""
        self._refused_until = 0
        self._losses: deque[float] = deque(maxlen=8)

    @contextmanager
    def session(self, journal: Reader) -> Iterator[tuple[int, Deliver]]:
        if self._cursor is None:
            self._cursor = _Cursor(journal)
        cursor = self._cursor
        started_at = cursor.id
        offline = json.dumps({"station": self._file.station.name, "state": "offline", "online": False})
        # A broker that does not know MQTT 5 may just hang up, so every third try uses MQTT 3.
        protocol = _MQTT_3 if self._unanswered == 2 else _MQTT_5
        client = _make_client(self._file, protocol)
        connection = _Connection(client, self._topic)

        def deliver(rows: list[Row]) -> None:
            connection.show_status(self._status_text())
            self._publish(connection, cursor, rows)

        try:
            client.will_set(f"{self._topic}/status", offline, qos=1, retain=True)
            usual_port = 8883 if self._keys.tls else 1883
            client.connect(self._keys.host, self._keys.port or usual_port, keepalive=15)
            self._unanswered = (self._unanswered + 1) % 3
            connection.wait_until(client.is_connected)
            if protocol == _MQTT_3:
                log("warning", "the broker knows no MQTT 5, so it cannot say when it drops a record")
            yield cursor.id, deliver
            connection.show_status(offline)
            client.disconnect()
        except OSError:
            if connection.status is not None:
                self._count_a_loss()
            if cursor.id > started_at:
                cursor.move(journal.at(cursor.id - _REWIND))
            raise
        finally:
            if connection.greeting and connection.greeting.value != _UNSUPPORTED_VERSION:
                self._unanswered = 0
            socket = client.socket()
            if socket:
                socket.close()

    def _count_a_loss(self) -> None:
        losses = self._losses
        losses.append(time.monotonic())
        if len(losses) == losses.maxlen and losses[-1] - losses[0] < _TIMEOUT:
            self.fork = "the broker keeps ending the connection, as it does for two stations of one name; rename one"

    def _publish(self, connection: _Connection, cursor: _Cursor, rows: list[Row]) -> None:
        """Send no faster than `max_rate`, because a broker drops what a slow subscriber cannot take."""
        waiting = [row for row in rows if row.kind in _TOPICS]
        while waiting:
            # After a refusal, records go one at a time. Otherwise those around the refused one would repeat for ever.
            count = 1 if cursor.id < self._refused_until else _AT_ONCE
            batch = waiting[:count]
            waiting = waiting[count:]
            started = time.monotonic()
            try:
                connection.send([(_TOPICS[row.kind], self._payload(row)) for row in batch])
            except Refusal:
                self._refused_until = batch[-1].id
                raise
            cursor.move(batch[-1])
            time.sleep(max(started + len(batch) / self._keys.max_rate - time.monotonic(), 0))

    def _payload(self, record: Row) -> str:
        return json.dumps({"station": self._file.station.name, **json.loads(record.body)})

    def _status_text(self) -> str:
        status = self._status()
        if status.state == "starting":
            state = "starting"
        elif status.blocked:
            state = "blocked"
        else:
            state = "ready"  # This includes busy, which comes and goes too often for a retained message.
        return json.dumps(
            {
                "station": status.station,
                "state": state,
                "online": True,
                "recipe": status.recipe,
                "blocked": status.blocked,
                "alarms": [alarm.message for alarm in status.alarms],
            }
        )
