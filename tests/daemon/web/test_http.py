"""The HTTP API and its guards."""

import http.client
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import jsonschema
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import PATIENCE, eventually, patient, rises_to
from tests.support.stations import BY_HAND, SERVED, TWO_POINT, resistor

TOKEN = "a-token-for-the-tests"
GOOD = "[simulation.channels.r]\nvalue = 1500.0\n"


@pytest.fixture
def serve(daemon, write):
    return lambda more="": daemon(write(patient(resistor(SERVED + more))), "--simulate")


def test_the_routes(serve):
    running = serve(TWO_POINT)
    with closing(http.client.HTTPConnection("127.0.0.1", running.port, timeout=PATIENCE)) as stream:
        stream.request("GET", "/api/events")
        events = stream.getresponse()
        assert events.readline() == b"event: status\n"
        first = running.inspect("A17")
        eventually(lambda: events.readline() == b"event: verdict\n")
        assert json.loads(events.readline().removeprefix(b"data: ")) == first
    running.ok("PUT", "/api/recipe", {"name": "b"})
    assert running.ok("POST", "/api/calibrate")["calibrations"][0]["seq"] == 2
    second = running.ok("POST", "/api/inspect")
    assert (second["recipe"], second["characteristics"][0]["calibration"]) == ("b", 2)
    assert running.ok("GET", "/api/verdicts?after=1&limit=5") == [second]
    assert running.ok("GET", "/api/verdicts?part=A17") == [first]
    assert running.ok("GET", "/api/verdicts/1/explanation")[0]["means"][-1] == first["characteristics"][0]["value"]
    assert running.status().items() >= {"state": "ready", "recipe": "b", "simulated": True, "last": second}.items()
    assert running.ok("GET", "/healthz")["ok"]
    assert "/api/inspect" in running.ok("GET", "/openapi.json")["paths"]
    metrics = {family.name: family.samples for family in text_string_to_metric_families(running.ok("GET", "/metrics"))}
    assert sum(sample.value for sample in metrics["gaugeline_verdicts"]) == 2
    assert running.stop() == 0
    assert running.printed == [first, second]
    assert len(running.events()) == len(running.log.splitlines())


def test_the_answers_are_as_openapi_describes_them(serve):
    running = serve(TWO_POINT)
    document = running.ok("GET", "/openapi.json")
    for route in ("POST /api/inspect", "GET /api/status", "GET /api/verdicts", "POST /api/calibrate", "GET /healthz"):
        method, path = route.split()
        schema = document["paths"][path][method.lower()]["responses"]["200"]["content"]["application/json"]["schema"]
        validator = jsonschema.Draft202012Validator(schema | {"components": document["components"]})
        validator.validate(running.ok(method, path))
        assert not validator.is_valid({"verdict": "maybe"})


def test_a_wrong_request_is_refused_and_starts_no_part(serve):
    running = serve()
    for status, method, path, body, headers in [
        (403, "POST", "/api/inspect", {}, {"Origin": "http://other.example"}),
        (403, "POST", "/api/inspect", {}, {"Origin": "null"}),
        (403, "GET", "/api/status", None, {"Host": "other.example"}),
        (413, "POST", "/api/inspect", {"part": "x" * 5000}, {}),
        (422, "POST", "/api/inspect", {"part": "x" * 65}, {}),
        (422, "POST", "/api/inspect", {"part": "a\nb"}, {}),
        (422, "POST", "/api/inspect", {"part": "\ud800"}, {}),
        (422, "POST", "/api/inspect", {"part": 17}, {}),
        (422, "POST", "/api/inspect", {"prat": "A"}, {}),
        (422, "POST", "/api/inspect", "{", {}),
        (422, "PUT", "/api/recipe", {"name": "c"}, {}),
        (422, "POST", "/api/calibrate", {}, {}),
        (422, "GET", "/api/verdicts?limit=5000", None, {}),
        (409, "POST", "/api/calibrate/continue", {}, {}),
    ]:
        found, answer = running.request(method, path, body, **headers)
        assert (found, type(answer["detail"])) == (status, str), (path, body)
    assert running.request("POST", "/api/inspect", "[" * 4000)[0] in (400, 422)
    assert running.status()["seq"] == 0


def test_a_token_guards_all_data(serve):
    running = serve(f'token = "{TOKEN}"')
    for path in ("/api/status", "/api/events", "/metrics", "/page/../api/status"):
        assert running.request("GET", path, Authorization="Bearer wrong")[0] in (401, 404)
    assert running.request("POST", "/api/inspect")[0] == 401
    assert running.request("POST", "/api/inspect", Authorization=f"Bearer {TOKEN}")[1]["seq"] == 1


def test_a_simulated_run_stays_on_loopback(daemon, write):
    running = daemon(write(resistor(f'[http]\nlisten = "192.0.2.1:0"\ntoken = "{TOKEN}"')), "--simulate")
    assert running.url.startswith("http://127.0.0.1:")


def test_a_flood_is_refused_and_not_queued(serve):
    running = serve("[simulation.instruments.dmm]\nlatency = 0.2\n[simulation.channels.r]\nvalue = 1500.0")
    with ThreadPoolExecutor(30) as pool:
        statuses = [status for status, _ in pool.map(lambda _: running.request("POST", "/api/inspect"), range(30))]
    assert set(statuses) == {200, 429}
    assert running.status()["seq"] == statuses.count(200)


def test_stalled_clients_do_not_stop_the_line(serve, stack):
    running = serve('[trigger]\nevery = "1ms"')
    for request in (b"GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n", b"POST /api/insp"):
        for _ in range(5):
            client = stack.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            client.connect(("127.0.0.1", running.port))
            client.sendall(request)
    rises_to(3001, lambda: running.status()["seq"])
    assert running.stop() == 0


def test_a_guided_calibration_blocks_parts_until_the_standard_is_off(serve):
    running = serve(BY_HAND + GOOD)
    assert running.status()["state"] == "blocked"
    prompt = running.ok("POST", "/api/calibrate")["prompt"]
    for expected in ("low", "high", "Take the standard off"):
        assert expected in prompt["text"]
        assert running.inspect()["verdict"] == "fault"
        step, prompt = prompt["step"], running.ok("POST", "/api/calibrate/continue", {"step": prompt["step"]})["prompt"]
        assert running.request("POST", "/api/calibrate/continue", {"step": step})[0] == 409
    assert running.inspect()["verdict"] == "accept"


@pytest.mark.parametrize("how", ["cancel", "reload", "kill"])
def test_an_unfinished_calibration_blocks_until_a_person_has_looked(serve, how):
    running = serve(BY_HAND + GOOD)
    for path in ("", "/continue", "/continue", "/continue", ""):
        running.ok("POST", f"/api/calibrate{path}")
    if how == "kill":
        running.kill()
        running = serve(BY_HAND + GOOD)
    else:
        running.ok(*{"cancel": ("DELETE", "/api/calibrate"), "reload": ("POST", "/api/reload")}[how])
    assert "take any standard off" in running.inspect()["reason"]
    running.ok("POST", "/api/alarms/clear")
    running.ok("POST", "/api/reload")
    assert running.inspect()["verdict"] == "accept"


def test_a_question_comes_with_the_recipe_that_the_scan_chose(daemon, write):
    text = f"""
        station = {{ name = "bench", recipe = "a" }}
        instruments.caliper.driver = "keyboard"
        channels.c = {{ instrument = "caliper", noise = 0.01 }}
        recipes.a.characteristics.c = {{ nominal = 12, tolerance = 0.2 }}
        recipes.b = {{ code = "471", characteristics.c = {{ nominal = 20, tolerance = 0.2 }} }}
        {SERVED}"""
    running = daemon(write(text))
    with ThreadPoolExecutor() as pool:
        part = pool.submit(running.inspect, "471-9")
        asking = eventually(lambda: (status := running.status())["question"] and status)
        running.ok("POST", "/api/answer", {"step": asking["question"]["step"], "text": "20.01"})
    assert (asking["recipe"], asking["state"], part.result()["verdict"]) == ("b", "busy", "accept")
