"""Forwarding to a real mosquitto."""

import json
import random
import re
import signal
import socket
import subprocess
import time
from contextlib import closing

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from gaugeline.records.entry import plain
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict
from tests.support import eventually, free_port, patient, rises_to
from tests.support.scripted import HANG_UP, OnSocket, in_turn
from tests.support.stations import TWO_POINT, resistor


class Broker:
    def __init__(self, program, folder, settings, stock):
        self.port, self._command = free_port(), [program, "-c", folder / "mosquitto.conf"]
        self._command[-1].write_text(
            f"user root\nlistener {self.port} 127.0.0.1\n{settings}\n"
            + f"max_queued_messages 0\npersistence true\npersistence_location {folder}/\n" * (not stock)
            + "autosave_interval 1\nautosave_on_changes true\n"
        )
        self.start()

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        eventually(self._listens)

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def close(self):
        self._process.kill()
        self._process.wait()


class Subscriber:
    def __init__(self, port, prepare=lambda client: None, seconds=0):
        self.messages, subscribed = [], []
        self._client = client = Client(CallbackAPIVersion.VERSION2, "collector", clean_session=False)
        prepare(client)
        client.on_connect = lambda *_: client.subscribe("gaugeline/#", qos=1)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _c, _u, message: (
            time.sleep(seconds) or self.messages.append((message.topic, json.loads(message.payload)))
        )
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", port)
        client.loop_start()
        eventually(lambda: subscribed)

    def on(self, topic):
        return [body for name, body in list(self.messages) if name == f"gaugeline/{topic}"]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
        self._client._reset_sockets()


@pytest.fixture
def broker(program, tmp_path, stack):
    return lambda settings="allow_anonymous true", stock=False: stack.enter_context(
        closing(Broker(program("mosquitto"), tmp_path, settings, stock))
    )


@pytest.fixture
def station(write, stack):
    def path(name, port, more=""):
        readings = in_turn(*(b"%.4f\n" % (1500 + n / 1e4) for n in range(1000)), b"9.9E37\n")
        device = stack.enter_context(closing(OnSocket(readings)))
        more = f'[http]\nlisten = "127.0.0.1:0"\n[mqtt]\nport = {port}\n{more}'
        return write(patient(resistor(more, port=device.port, name=name)), f"{name}.toml")

    return path


@pytest.mark.soak
def test_a_persistent_subscriber_gets_every_verdict_through_kills(broker, station, daemon, stack, full):
    mosquitto, rng = broker(), random.Random(3)
    collector = stack.enter_context(closing(Subscriber(mosquitto.port)))
    paths = [station(f"s{n}", mosquitto.port, '[trigger]\nevery = "50ms"') for n in range(3)]
    running = [daemon(path) for path in paths]
    for turn in range(20 if full else 3):
        time.sleep(rng.uniform(0.5, 2))
        mosquitto.close()
        running[turn % 3].kill()
        running[turn % 3] = daemon(paths[turn % 3])
        mosquitto.start()
    # The stations stop measuring, because a slow broker would otherwise fall further and further behind.
    for n, path in enumerate(paths):
        rises_to(11, lambda: running[n].status()["seq"])  # noqa: B023
        running[n].kill()
        path.write_text(path.read_text().partition("[trigger]")[0])
        daemon(path)
    for n, path in enumerate(paths):
        with Reader(path.with_suffix(".db")) as journal:
            recorded = {verdict.seq: plain(verdict) for verdict in journal.entries(Verdict)}
        assert len(recorded) > 10
        rises_to(len(recorded), lambda: len({verdict["seq"] for verdict in collector.on(f"s{n}/verdicts")}))  # noqa: B023
        assert {verdict["seq"]: verdict for verdict in collector.on(f"s{n}/verdicts")} == recorded


def test_calibrations_alarms_marks_and_a_retained_status_with_a_last_will(broker, station, daemon, stack):
    mosquitto = broker()
    with closing(Subscriber(mosquitto.port)) as collector:
        running = daemon(station("s", mosquitto.port, TWO_POINT))
        assert eventually(lambda: collector.on("s/calibrations"))[0]["accepted"] is False
        assert eventually(lambda: collector.on("s/alarms"))[0]["kind"] == "calibration"
        eventually(lambda: [status for status in collector.on("s/status") if status["state"] == "blocked"])
        running.ok("POST", "/api/marks", {"seq": running.inspect("A")["seq"], "as": "scrap", "why": "dropped"})
        mark = eventually(lambda: collector.on("s/marks"))[0]
        assert (mark["as"], mark["part"], mark["verdict"], mark["why"]) == ("scrap", "A", 1, "dropped")
        running.kill()
        eventually(lambda: collector.on("s/status")[-1]["state"] == "offline")
    late = stack.enter_context(closing(Subscriber(mosquitto.port)))
    assert eventually(lambda: late.on("s/status"))[-1]["online"] is False


def test_tls_and_a_password(broker, station, daemon, program, tmp_path, stack, write):
    key, certificate, passwords = (tmp_path / name for name in ("key.pem", "ca.pem", "passwords"))
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    for command in (
        [program("openssl"), *request.split(), "-keyout", key, "-out", certificate],
        [program("mosquitto_passwd"), "-b", "-c", passwords, "line", "secret"],
    ):
        subprocess.run(command, check=True, capture_output=True)
    mosquitto = broker(f"certfile {certificate}\nkeyfile {key}\npassword_file {passwords}")

    def secure(client):
        client.tls_set(certificate)
        client.username_pw_set("line", "secret")

    collector = stack.enter_context(closing(Subscriber(mosquitto.port, secure)))
    write("wrong\n", "password.txt")
    keys = 'tls = true\nca_file = "ca.pem"\nusername = "line"\npassword_file = "password.txt"'
    running = daemon(station("s", mosquitto.port, keys))
    verdict = running.inspect()
    eventually(lambda: "refused" in running.log)
    write("secret\n", "password.txt")
    assert eventually(lambda: collector.on("s/verdicts")) == [verdict]


def test_a_simulated_run_publishes_nothing(station, daemon):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        running = daemon(station("s", listener.getsockname()[1]), "--simulate")
        running.inspect()
        running.stop()
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_denied_topic_holds_the_cursor_and_raises_an_alarm(broker, station, daemon, stack, write):
    rights = write("topic read #\ntopic write gaugeline/s/status\ntopic write gaugeline/s/alarms\n", "acl")
    mosquitto = broker(f"allow_anonymous true\nacl_file {rights}", stock=True)
    collector = stack.enter_context(closing(Subscriber(mosquitto.port)))
    running = daemon(station("s", mosquitto.port))
    verdicts = [running.inspect() for _ in range(3)]
    assert "gaugeline/s/verdicts (Not authorized)" in eventually(lambda: running.status()["alarms"])[0]["message"]
    rights.write_text("topic readwrite #\n")
    mosquitto._process.send_signal(signal.SIGHUP)
    eventually(lambda: collector.on("s/verdicts") == verdicts and not running.status()["alarms"])


def test_a_backlog_reaches_a_slow_subscriber_of_a_stock_broker(broker, station, daemon, stack, cli, full):
    mosquitto, count = broker(stock=True), 5000 if full else 2000
    collector = stack.enter_context(closing(Subscriber(mosquitto.port, seconds=0.002)))
    cli("inspect", path := station("s", mosquitto.port), "--count", count, "--json")
    daemon(path)
    rises_to(count, lambda: len({verdict["seq"] for verdict in collector.on("s/verdicts")}))
    assert {verdict["seq"] for verdict in collector.on("s/verdicts")} == set(range(1, count + 1))


def test_a_broker_that_knows_no_mqtt_5_still_gets_the_records(station, daemon, stack):
    def respond(packet):
        if packet[0] == 0x10:
            return b"\x20\x02\0\0" if b"MQTT\x04" in packet else [b"\x20\x02\0\x01", HANG_UP]
        topics = re.findall(rb"gaugeline/s/(?:verdicts|status)(..)", packet, re.DOTALL)
        return b"".join(b"\x40\x02" + number for number in topics)

    old = stack.enter_context(closing(OnSocket(respond, b"")))
    running = daemon(station("s", old.port))
    running.inspect("A17")
    eventually(lambda: any(b'"A17"' in packet for packet in old.heard))
    assert "knows no MQTT 5" in running.log


def test_two_stations_of_one_name_raise_an_alarm(broker, station, daemon, write):
    path = station("s", broker().port)
    both = [daemon(path), daemon(write(path.read_text(), "twin.toml"))]
    eventually(lambda: time.sleep(0.2) or any(a["kind"] == "fork" for one in both for a in one.status()["alarms"]))


def test_only_what_the_broker_has_taken_is_archived_and_it_is_not_sent_again(broker, station, daemon, stack, cli):
    mosquitto = broker()
    collector = stack.enter_context(closing(Subscriber(mosquitto.port)))
    path = station("s", mosquitto.port)
    words = ("archive", path, "--before", "2200-01-01", "--output", "a.db")
    cli("inspect", path, "--count", 3)
    outcome = cli(*words)
    assert (outcome.status, "the broker has not taken" in outcome.err) == (2, True)
    running = daemon(path)
    eventually(lambda: len(collector.on("s/verdicts")) == 3)
    running.stop()
    assert cli(*words).status == 0
    daemon(path).inspect()
    eventually(lambda: collector.on("s/verdicts")[-1]["seq"] == 4)
    assert len(collector.on("s/verdicts")) == 4
