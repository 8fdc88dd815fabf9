"""Until the daemon calls open_plc."""

from gaugeline.line.plc.request_file import RequestFile

__all__ = ["RequestFile"]
