"""An instrument's gain and offset settings: read, written within bounds, and read back."""

from collections.abc import Callable, Mapping

from gaugeline.bench.instruments import InstrumentPool
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.channels import ChannelKeys
from gaugeline_drivers.abilities import WritesRegisters
from gaugeline_drivers.base import Driver
from gaugeline_drivers.modbus.registers import Register


class Knobs:
    """The two settings with which one channel is trimmed."""

    def __init__(self, channel: ChannelKeys, pool: InstrumentPool) -> None:
        assert channel.trim and channel.calibration
        self._pool = pool
        self._instrument = channel.instrument
        self._keys = channel.trim.knobs
        self._sources = {name: knob.source() for name, knob in self._keys.items()}
        size = max(map(abs, channel.calibration.nominal_values(channel.range or [0.0, 1.0])))
        self._usual = {"gain": (0.5, 2.0), "offset": (-size, size)}
        self._read_at: int | None = None
        self.values: dict[str, float] | None = None
        """As last read from the instrument."""
        self.to_restore: tuple[Mapping[str, float], Callable[[], object]] | None = None
        """The values from before an unfinished trim, and what to do once they are back."""

    def refresh(self) -> None:
        """Undo an unfinished trim. Read the settings again after a reconnect, since a restart may reset them."""
        if self.to_restore:
            values, done = self.to_restore
            try:
                self._write(values)
            except Fault as fault:
                raise fault.during("cannot undo an unfinished trim") from None
            done()
            self.to_restore = None
        if self._read_at != self._pool.drivers[self._instrument].connections:
            self.read()

    def read(self) -> dict[str, float]:
        self._read_at = None
        self.values = {name: self._read_one(name) for name in self._sources}
        self._read_at = self._pool.drivers[self._instrument].connections
        return self.values

    def _read_one(self, name: str) -> float:
        return self._pool.use(self._instrument, lambda driver: driver.read(self._sources[name]))

    def _write_one(self, name: str, value: float) -> None:
        send = self._keys[name].send
        source = self._sources[name]

        def write(driver: Driver) -> None:
            if send:
                driver.send(send.replace("{value}", f"{value:.15g}"))
            else:
                assert isinstance(driver, WritesRegisters) and isinstance(source, Register)
                driver.write_register(source, value)

        self._pool.use(self._instrument, write)

    def step(self, name: str) -> float:
        source = self._sources[name]
        return self._keys[name].step or (source.count_value if isinstance(source, Register) else 0.0)

    def turn(self, wanted: Mapping[str, float]) -> None:
        for name, value in wanted.items():
            keys = self._keys[name]
            low = self._usual[name][0] if keys.min is None else keys.min
            high = self._usual[name][1] if keys.max is None else keys.max
            if not low <= value <= high:
                raise Fault(
                    Code.CALIBRATION,
                    f"the {name} would have to be {value:.6g}, outside its bounds of {low:g} to {high:g}; "
                    "check the standards, or widen min and max",
                )
        self._write(wanted)

    def _write(self, wanted: Mapping[str, float]) -> None:
        self._read_at = None
        for name, value in wanted.items():
            self._write_one(name, value)
        found = self.read()
        for name, value in wanted.items():
            if abs(found[name] - value) > max(self.step(name), 1e-5 * self._usual[name][1]):
                raise Fault(
                    Code.CALIBRATION,
                    f"{self._instrument}: wrote {name} {value:.9g} but read back {found[name]:.9g}; "
                    "unlock the instrument, or give the knob's step, min and max",
                )
