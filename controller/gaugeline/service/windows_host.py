"""The program that Windows starts as the service: python -m gaugeline.service.windows_host NAME SECONDS run STATION"""

import sys
import threading
from pathlib import Path

from gaugeline.service.definition import STOP_SECONDS
from gaugeline.service.supervisor import supervise

assert sys.platform == "win32"

import servicemanager  # noqa: E402
import win32service  # noqa: E402
import win32serviceutil  # noqa: E402


def main() -> None:
    name, watchdog_seconds, *arguments = sys.argv[1:]
    stop = threading.Event()

    class StationService(win32serviceutil.ServiceFramework):
        """Answers the service control manager. pywin32 chooses the names of the methods."""

        _svc_name_ = name

        def GetAcceptedControls(self) -> int:
            # The early notice of a shutdown gives more time than the 5 seconds of the ordinary one.
            return win32service.SERVICE_ACCEPT_STOP | win32service.SERVICE_ACCEPT_PRESHUTDOWN

        def SvcDoRun(self) -> None:
            supervise(Path(arguments[1]), arguments, int(watchdog_seconds), stop)

        def SvcStop(self) -> None:
            self.ReportServiceStatus(win32service.SERVICE_STOP_PENDING, waitHint=1000 * STOP_SECONDS)
            stop.set()

        def SvcOtherEx(self, control: int, event_type: int, data: object) -> None:
            if control == win32service.SERVICE_CONTROL_PRESHUTDOWN:
                self.SvcStop()

    servicemanager.Initialize(name, None)
    servicemanager.PrepareToHostSingle(StationService)
    servicemanager.StartServiceCtrlDispatcher()  # type: ignore[no-untyped-call]


if __name__ == "__main__":
    main()
