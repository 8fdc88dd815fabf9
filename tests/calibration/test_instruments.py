"""The instrument is the one that the station file names, and within its date."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import replace

import gaugeline
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.prompts import run_procedure
from gaugeline.records.fault import Fault
from gaugeline.records.study import InstrumentIdentity
from gaugeline.records.verdict import Check
from gaugeline.simulation.simulator import Simulator
from gaugeline_drivers.identity import other_serial
from tests.calibration.test_groups import DAY
from tests.calibration.test_validity import Meter
from tests.reports.test_certificate import page_text
from tests.support import free_port
from tests.support.scripted import OnSocket
from tests.support.stations import BY_HAND, TWO_POINT, resistor

CHECKED = 'checks = [{ name = "good", expect = "accept" }]'


def with_keys(text, keys):
    return text.replace("timeout = 0.5", f"timeout = 0.5\n{keys}")


def edit(station, old, new):
    station.path.write_text(station.path.read_text("utf-8").replace(old, new), "utf-8")
    station.restart()


@pytest.mark.parametrize(
    ("reply", "stated", "found"),
    [
        ("Keysight Technologies,34465A,MY999,A.03", "MY111", "MY999"),
        ("Keysight Technologies,34465A,MY1110,A.03", "MY111", "MY1110"),
        ("KEITHLEY INSTRUMENTS INC.,MODEL 2000,1234567,A19  /A02", "2000", "1234567"),
        ('I4 A "0123456789"', "123456780", "0123456789"),
        ("KORAD KA3005P V5.8 SN:03379314", "3379315", "03379314"),
        ("HIOKI,PW3335,04,V1.00,ser123456789", "4", "123456789"),
        ("Stanford_Research_Systems,SR830,s/n00111,ver1.000", "112", "00111"),
    ],
)
def test_another_serial_number_is_found(reply, stated, found):
    assert other_serial(reply, stated) == found
    assert other_serial(reply, f" {found.lower()} ") is None


@pytest.mark.parametrize(
    ("reply", "stated"),
    [
        ("HEWLETT-PACKARD,34401A,0,11-5-2", "MY111"),
        ("Maker,Model,,1.0", "MY111"),
        ("Maker,Model,MY00000000,1.0", "MY111"),
        ("Maker,Model,N/A,1.0", "MY111"),
        ("Maker,Model,1.04", "MY111"),
        ("KORAD KA3005P V2.0", "MY111"),
        ("HIOKI,3532,50,V01.01", "MY111"),
        ("Tonghui,TH2830,VER1.0.0,Hardware Ver A5.0", "MY111"),
        ("ES", "MY111"),
        (None, "MY111"),
        ("FLUKE, 45, 0004512, 1.6 D1.0", "4512"),
        ("Maker,Model,MY111,1.0", "my 111"),
        ("Maker,Model,SN111,1.0", "S/N 111"),
        ("Rohde&Schwarz,SMB100A,1406.6000k03/180011,3.1", "180011"),
    ],
)
def test_no_false_fault(reply, stated):
    assert other_serial(reply, stated) is None


def test_an_exchanged_meter_is_a_fault_until_the_file_is_corrected_and_then_all_is_due(bench, stack, cli):
    meter = Meter()
    meter.name = b"Maker,Model,MY111,1\n"
    port = stack.enter_context(closing(OnSocket(meter))).port
    text = with_keys(resistor(BY_HAND, recipe=CHECKED, port=port), 'serial_number = "MY111"')
    station = bench(text, simulate=False)
    station.calibrate(meter.place)
    run_procedure(station.engine.prove(), meter.place)
    assert station.engine.inspect().verdict == "accept"

    meter.name = b"Maker,Model,MY999,1\n"
    station.close()
    checked = cli("check", station.path)
    station.restart()
    verdict = station.engine.inspect()
    with pytest.raises(Fault) as calibrating:
        station.calibrate(meter.place)
    assert (checked.status, verdict.fault) == (3, "instrument")
    for message in (checked.out, verdict.reason, str(calibrating.value)):
        assert "MY111" in message
        assert "MY999" in message

    edit(station, "MY111", "MY999")
    assert station.engine.inspect().fault == "calibration"
    station.calibrate(meter.place)
    assert station.engine.inspect().fault == "check"
    run_procedure(station.engine.prove(), meter.place)
    assert station.engine.inspect().verdict == "accept"


def test_the_file_alone_tells_of_an_exchange_if_the_meter_gives_no_number(bench, stack):
    meter = Meter()
    meter.name = b"Maker,Model,0,1\n"
    port = stack.enter_context(closing(OnSocket(meter))).port
    station = bench(with_keys(resistor(BY_HAND, recipe=CHECKED, port=port), 'serial_number = "MY111"'), simulate=False)
    station.calibrate(meter.place)
    run_procedure(station.engine.prove(), meter.place)
    edit(station, "MY111", "my 111")
    assert station.engine.inspect().verdict == "accept"
    edit(station, "my 111", "MY999")
    assert "'MY111', and is now 'MY999'" in station.engine.inspect().reason
    assert station.engine.checks_due() == ["good"]


def test_a_check_of_an_older_release_falls_due_too(bench):
    station = bench(with_keys(resistor(recipe=CHECKED), 'serial_number = "MY111"'))
    run_procedure(station.engine.prove())
    station.journal.append(replace(station.journal.latest(Check, "a/good"), serials=None))
    station.restart()
    assert station.engine.checks_due() == []
    edit(station, "MY111", "MY999")
    assert station.engine.checks_due() == ["good"]


@pytest.mark.parametrize(("stated", "verdict"), [("95081087", "accept"), ("11111111", "fault")])
def test_a_fluke_289_gives_its_number_for_another_command(bench, stack, stated, verdict):
    replies = {b"ID": b"0\rFLUKE 289,V1.00,95081087\r", b"QM": b"0\r1500.0E0,OHM,NORMAL,NONE\r"}
    port = stack.enter_context(closing(OnSocket(lambda request: replies.get(request.strip()), b"\r"))).port
    text = with_keys(resistor(port=port), f'serial_number = "{stated}"\nprofile = "fluke-289"')
    found = bench(text.replace('query = "READ?"', ""), simulate=False).engine.inspect()
    assert (found.verdict, "95081087" in found.reason) == (verdict, verdict == "fault")


def test_the_date_holds_where_a_function_reads_the_instrument(write):
    path = write(with_keys(resistor(), "valid_until = 2020-01-01"))
    with gaugeline.Station(path, read={"r": lambda: 1500.0}) as station:
        assert "ends on 2020-01-01" in station.inspect().reason


def test_the_reply_to_a_probe_of_ones_own_is_not_compared(bench, stack):
    replies = {b"STAT?": b"OK,1,22,3\n", b"READ?": b"1500.0\n"}
    port = stack.enter_context(closing(OnSocket(lambda request: replies.get(request.strip())))).port
    keys = 'serial_number = "MY111"\nprobe = "STAT?"\nprobe_reply = "^OK"'
    assert bench(with_keys(resistor(port=port), keys), simulate=False).engine.inspect().verdict == "accept"


@pytest.mark.parametrize("profile", ["scpi", "keysight-e4980", "owon-xdm", "mt-sics"])
def test_a_simulated_instrument_is_never_the_wrong_one(bench, stack, profile):
    text = with_keys(resistor(port=free_port()), f'serial_number = "MY111"\nprofile = "{profile}"').replace(
        "dmm", "dmm2"
    )
    station = bench(text.replace("ohm", "g"))
    assert station.inspect(r=1500.0).verdict == "accept"
    assert station.journal.latest(InstrumentIdentity, "dmm2").serial == "MY111"
    served = stack.enter_context(closing(Simulator(station.engine.file, station.clock))).serve(as_declared=True)
    with closing(InstrumentPool(station.engine.file, station.clock, served)) as pool:
        assert "MY111" in pool.identity("dmm2")


@pytest.mark.parametrize("calibration", ["", TWO_POINT], ids=["no standards", "standards"])
def test_an_instrument_warns_before_its_date_and_blocks_after_it(bench, cli, calibration):
    last_day = datetime.now(UTC).date() + timedelta(days=40)
    station = bench(with_keys(resistor(calibration), f"valid_until = {last_day}"))
    sentence = f"the certificate of instrument 'dmm' ends on {last_day}"
    assert (station.inspect("A", r=1500.0).verdict, station.engine.calibrations.lapsing()) == ("accept", [])
    station.wait(11 * DAY)
    assert station.engine.advice().count(sentence) == 1
    station.wait(29 * DAY)
    assert station.inspect(r=1500.0).verdict == "accept"
    station.wait(DAY)
    verdict = station.inspect(r=1500.0)
    assert (verdict.fault, verdict.reason.startswith(sentence)) == ("calibration", True)
    assert sentence in str(station.engine.blocking_fault())
    assert not calibration or sentence in station.calibrate().reason

    edit(station, str(last_day), "2199-01-01")
    assert station.inspect(r=1500.0).verdict == "accept"
    station.close()
    assert cli("report", station.path, "--simulate", "--part", "A").status == 0
    assert str(last_day) in page_text("report.html")
    assert "2199" not in page_text("report.html")
