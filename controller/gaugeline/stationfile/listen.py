"""The address at which one of the station's servers listens."""

import ipaddress
from typing import Annotated

from pydantic import AfterValidator


def split_address(listen: str) -> tuple[str, int]:
    host, _, port = listen.rpartition(":")
    host = "127.0.0.1" if host == "localhost" else host.strip("[]")
    try:
        ipaddress.ip_address(host)
        if port.isdecimal() and int(port) <= 0xFFFF:
            return host, int(port)
    except ValueError:
        pass
    raise ValueError(f'{listen!r} is not an IP address and a port; write it like "127.0.0.1:8080"')


def _checked(listen: str) -> str:
    split_address(listen)
    return listen


def is_loopback(listen: str) -> bool:
    return ipaddress.ip_address(split_address(listen)[0]).is_loopback


Listen = Annotated[str, AfterValidator(_checked)]
