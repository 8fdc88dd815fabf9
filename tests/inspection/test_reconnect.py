"""An instrument that restarts during a part has lost what it was told, so the part is never accepted."""

from contextlib import closing

import pytest

from tests.support.scripted import OnSocket, in_turn


class Restartable(OnSocket):
    def restart(self):
        """Close the connection, and return once it is closed. The next one is accepted as usual."""
        self.idle, idle = 0, self.idle
        for conversation in self._threads[1:]:
            conversation.join()
        self.idle = idle


STATION = """
station.name = "test"
instruments.dmm = {{ driver = "visa", resource = "{dmm}", timeout = 1 }}
instruments.supply = {{ driver = "visa", resource = "{supply}", timeout = 1 }}
channels.r = {{ instrument = "dmm", noise = 0.04 }}
channels.v = {{ instrument = "supply", noise = 0.04 }}
[recipes.a]
{recipe}
"""
LIMITS = "lower = 1499.8, upper = 1500.2"


@pytest.fixture
def rig(stack, bench):
    """A station in which one instrument restarts, once, while the other one answers a certain request."""

    def station(recipe, restarts, during):
        devices, pending = {}, [during]

        def responder(name):
            read = in_turn(*[b"1500.01\n", b"1499.99\n"] * 8)

            def respond(request):
                if (name, request.strip()) in pending:
                    pending.clear()
                    devices[restarts].restart()
                return read(request)

            return respond

        for name in ("dmm", "supply"):
            devices[name] = stack.enter_context(closing(Restartable(responder(name))))
        resources = {name: device.resource for name, device in devices.items()}
        opened = bench(STATION.format(recipe=recipe, **resources), simulate=False)
        opened.devices = devices
        return opened

    return station


def test_a_supply_that_restarts_after_it_was_switched_on_faults_the_part(rig):
    recipe = f'before = {{ instrument = "supply", send = "OUTP ON" }}\ncharacteristics.r = {{ {LIMITS} }}'
    station = rig(recipe, "supply", during=("dmm", b"READ?"))
    verdict = station.engine.inspect()
    assert (verdict.verdict, verdict.fault) == ("fault", "link")
    assert station.engine.inspect().verdict == "accept"


def test_a_reading_from_a_meter_that_has_restarted_is_not_used(rig):
    between = 'between = { instrument = "supply", send = "STEP" }'
    station = rig(f"characteristics.r = {{ {LIMITS}, min_readings = 2, {between} }}", "dmm", during=("supply", b"STEP"))
    verdict = station.engine.inspect()
    assert (verdict.verdict, verdict.fault, verdict.characteristics[0].raw) == ("fault", "link", [1500.01])
    assert station.engine.inspect().verdict == "accept"


def test_a_meter_that_was_connected_again_for_a_command_faults_the_part(rig):
    after = 'after = [{ instrument = "supply", send = "STEP" }, { instrument = "dmm", send = "DISP:CLE" }]'
    first = f"characteristics.first = {{ channel = 'r', {LIMITS}, {after} }}"
    station = rig(f"ordered = true\n{first}\ncharacteristics.r = {{ {LIMITS} }}", "dmm", during=("supply", b"STEP"))
    verdict = station.engine.inspect()
    assert (verdict.verdict, verdict.fault) == ("fault", "link")
    assert station.engine.inspect().verdict == "accept"


def test_a_switch_that_restarts_during_a_calibration_selects_the_standard_again(rig):
    recipe = f"""characteristics.r = {{ {LIMITS} }}
        [channels.master]
        instrument = "dmm"
        noise = 0.04
        calibration.method = "one-point"
        calibration.release = {{ instrument = "supply", send = "OPEN" }}
        calibration.standards = [{{ name = "m", value = 1500, select = {{ instrument = "supply", send = "CLOS" }} }}]
    """
    station = rig(recipe, "supply", during=("dmm", b"READ?"))
    assert station.calibrate().accepted
    assert station.devices["supply"].heard.count(b"CLOS") == 2
