"""The names of serial ports, and parity errors behind a device server."""

import types

import pytest
import serial
from serial import rfc2217

from gaugeline_drivers.faults import Cause
from gaugeline_drivers.text.keys import SerialKeys, VisaKeys
from tests.drivers.test_text_traps import SOURCE, fault_of


def test_each_spelling_of_a_windows_port_is_the_same_port():
    ports = [SerialKeys(driver="serial", port=port) for port in ("COM10", "com10", r"\\.\COM10")]
    resources = [VisaKeys(driver="visa", resource=name) for name in ("ASRL10::INSTR", "ASRLCOM10::INSTR", "COM10")]
    assert {keys.endpoint() for keys in ports + resources} == {"COM10"}


class DeviceServer:
    """pyserial's own RFC 2217 server. It reports a parity error in the second reading, if the client asked for that."""

    def __init__(self, report_first):
        self._report_first, self._output, self._manager = report_first, [], None
        self._readings = 0

    def __call__(self, data):
        if self._manager is None:
            connection = types.SimpleNamespace(write=self._output.append)
            self._manager = rfc2217.PortManager(serial.serial_for_url("loop://"), connection)
        if b"?" in b"".join(self._manager.filter(data)):
            self._readings += 1
            damaged = self._readings == 2 and self._manager.linstate_mask & 4
            report = b"\xff\xfa\x2c\x6a\x04\xff\xf0" if damaged else b""
            self._output.append(report + b"+012.345\r" if self._report_first else b"+012.345" + report + b"\r")
        sent = b"".join(self._output)
        self._output.clear()
        return sent


# pyserial's rfc2217 uses deprecated names of the threading module.
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("report_first", [True, False])
def test_a_parity_error_that_a_device_server_reports_is_a_fault(connect, on_socket, report_first):
    device = on_socket(DeviceServer(report_first), b"")
    driver = connect("serial", port=f"rfc2217://127.0.0.1:{device.port}", profile="sylvac", timeout=5.0)
    assert driver.read(SOURCE) == 12.345
    fault = fault_of(driver)
    assert (fault.cause, "parity error" in str(fault)) == (Cause.GARBLED, True)
