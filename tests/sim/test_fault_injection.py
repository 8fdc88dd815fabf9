"""With faults in 5% of exchanges, every journalled reading is the one that was sent for its request."""

import pytest

from gaugeline.records.verdict import Verdict

REGISTER = 'address = 0\ntype = "float64"'
TRANSPORTS = {
    "visa socket": ('driver = "visa"\nresource = "TCPIP::127.0.0.1::5025::SOCKET"', ""),
    "visa serial": ('driver = "visa"\nresource = "ASRL/dev/ttyUSB0::INSTR"', ""),
    "serial, with a probe": ('driver = "serial"\nport = "/dev/ttyUSB0"\nprofile = "mt-sics"', ""),
    "serial, with none": ('driver = "serial"\nport = "/dev/ttyUSB0"\nprofile = "and"', ""),
    "serial stream": ('driver = "serial"\nport = "/dev/ttyUSB0"\nprofile = "and"\nstream = true', ""),
    "modbus tcp": ('driver = "modbus"\nhost = "127.0.0.1"', REGISTER),
    "modbus rtu": ('driver = "modbus"\nport = "/dev/ttyUSB0"\nbaudrate = 115200', REGISTER),
    "modbus rtu over tcp": ('driver = "modbus"\nhost = "127.0.0.1"\nframing = "rtu"', REGISTER),
    "modbus ascii": ('driver = "modbus"\nport = "/dev/ttyUSB0"\nframing = "ascii"', REGISTER),
    "modbus rtu, with a status": (
        'driver = "modbus"\nport = "/dev/ttyUSB0"\nbaudrate = 115200',
        REGISTER + "\nstatus = { address = 4, fault = 1 }",
    ),
    "gpib adapter": ('driver = "visa"\nresource = "TCPIP::127.0.0.1::1234::SOCKET"\ngpib = 5\nsetup = ["CONF"]', ""),
}


@pytest.mark.soak
@pytest.mark.parametrize("transport", TRANSPORTS)
def test_no_recorded_reading_differs_from_what_was_sent(transport, bench, full, monkeypatch):
    instrument, channel = TRANSPORTS[transport]
    # With no probe, only a timeout of quiet tells a late reply, so a busy computer needs a wider margin.
    timeout = 0.15 if transport == "serial, with none" else 0.05
    station = bench(f"""
        [station]
        name = "faults"
        [instruments.gauge]
        {instrument}
        timeout = {timeout}
        [channels.x]
        instrument = "gauge"
        unit = "g"
        noise = 1.0
        resolution = 0.000001
        {channel}
        [recipes.any.characteristics.x]
        lower = 100.0
        upper = 200.0
        rule = "simple"
        [simulation.instruments.gauge]
        fault_rate = 0.05
        period = 0.001
    """)
    gauge, sent = station.gauge("x"), []
    indicate = gauge.indicate
    monkeypatch.setattr(gauge, "indicate", lambda value: sent.append(indicate(value)) or sent[-1])
    counts, expected = station.simulator.mishaps["gauge"].counts, []
    while (min(len(expected), counts.total()) < 20_000) if full else (counts.total() < 600 or len(counts) < 7):
        before = len(sent)
        station.inspect()
        # A polled reading answers the last request; a streamed one is any frame made since the part began.
        expected.append(sent[before:] if "stream" in transport else sent[before:][-1:])

    recorded = [verdict.characteristics[0].raw for verdict in station.journal.entries(Verdict)]
    wrong = [
        (raw, options)
        for raw, options in zip(recorded, expected, strict=True)
        if raw and not any(abs(raw[0] - value) < 1e-9 for value in options)
    ]
    readings = sum(map(bool, recorded))
    print(f"{transport}: {counts.total()} exchanges, {counts.total() - counts['none']} faults, {readings} readings")
    assert not wrong
    assert len(recorded) / 2 < readings < len(recorded)
