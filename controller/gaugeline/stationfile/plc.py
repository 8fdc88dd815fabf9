"""The [plc] and [trigger] tables."""

import ipaddress
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from gaugeline.stationfile.common import Duration
from gaugeline.stationfile.listen import Listen, is_loopback
from gaugeline_drivers.keys import Address, Keys


def _network(text: str) -> str:
    try:
        ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise ValueError(f'{text!r} is no address; write it like "192.0.2.10" or "192.0.2.0/28"') from None
    return text


class PlcKeys(Keys):
    listen: Listen = "127.0.0.1:5020"
    allow: list[Annotated[str, AfterValidator(_network)]] = Field(default_factory=list)

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if not (self.allow or is_loopback(self.listen)):
            raise ValueError(f"anyone could reach {self.listen}; list the PLC's address in allow")
        return self


class InputKeys(Keys):
    instrument: str
    discrete: Address | None = None
    coil: Address | None = None
    value: bool = True

    @model_validator(mode="after")
    def _one_bit(self) -> Self:
        if (self.discrete is None) == (self.coil is None):
            raise ValueError("give the input's address as either discrete or coil")
        return self


class TriggerKeys(Keys):
    input: InputKeys | None = None
    poll: Duration = 0.02
    every: Duration | None = None
