"""Each profile against a transcript of commands and replies, over a pty."""

import threading

import pytest

from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.text.keys import TextSource
from gaugeline_drivers.text.profile import shipped, shipped_names


@pytest.mark.parametrize("name", shipped_names())
def test_transcript(name, connect, on_pty):
    profile, answers, stop = shipped(name), {}, threading.Event()
    keys = {"write_termination": "\r\n", "read_termination": "\n", **profile.keys}
    if probe := keys.get("probe"):
        reply = {"I4": 'I4 A "1"', "ID": "0\rFLUKE 289,V1.00,1"}.get(probe, "Maker,Model,1,1")
        reply += "\r\n=>" * ("prompt" in keys)
        answers[probe + keys["write_termination"]] = reply + keys["read_termination"]
    device = on_pty(lambda request: answers[request.decode()].encode("latin-1"), b"")
    driver = connect("serial", port=device.port, profile=name, timeout=0.6)

    def stream():
        while not stop.wait(0.02):
            device.say(answers.get("", "").encode("latin-1"))

    driver.connect()
    streaming = threading.Thread(target=stream)
    streaming.start()
    try:
        for case in profile.transcript:
            answers[case.get("request", "")], source = case["reply"], TextSource(**case.get("channel", {}))
            if "fault" in case:
                with pytest.raises(InstrumentFault) as fault:
                    driver.read(source)
                assert fault.value.cause == case["fault"], case
            else:
                assert driver.read(source) == pytest.approx(case["value"], rel=1e-12), case
    finally:
        stop.set()
        streaming.join()
    assert {"fault" in case for case in profile.transcript} == {True, False}
    assert {request.decode() for request in device.heard} <= set(answers)


def test_a_users_own_profile(cli, write, on_socket):
    device = on_socket(lambda request: b"W=12.5 kg\n" if request == b"W?" else b"Maker,Model\n")
    own = "source = 'its manual'\nprofile = 'scpi'\nquery = 'W?'\npattern = 'W=(?P<value>[\\d.]+) (?P<unit>\\w+)'\n"
    write(own, "mine.toml")
    path = write(f"""
        station.name = "own"
        instruments.scale = {{ driver = "visa", resource = "{device.resource}", profile = "./mine.toml" }}
        channels.w = {{ instrument = "scale", unit = "g" }}
    """)
    assert cli("read", path, "w", "--json").row["value"] == 12500
    assert cli("check", path, "--simulate").status == 0
    write(own.replace("query", "querry"), "mine.toml")
    assert "mine.toml, line 3: querry: unknown key; did you mean 'query'" in cli("check", path).err


def test_a_new_instrument_needs_only_keys(connect, on_pty):
    device = on_pty(lambda request: b"MW?\x03Gewicht: 1,250 kg;\x03", b"\x03")
    driver = connect(
        "serial", port=device.port, write_termination="\x03", read_termination="\x03", echo=True, decimal=","
    )
    source = TextSource(query="MW?", unit="g", pattern=r"Gewicht: (?P<value>[\d,]+) (?P<unit>\w+);")
    assert driver.read(source) == pytest.approx(1250)
