"""How each kind of instrument spells a reading, written from the makers' formats."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Shown:
    """A reading as the instrument shows it."""

    value: float
    unit: str
    decimals: int
    asked: str
    status: str = "0"
    text: str | None = None
    """What a go/no-go channel shows in place of a number."""

    @property
    def size(self) -> str:
        """The number without its sign."""
        return f"{abs(self.value):.{self.decimals}f}"

    @property
    def sign(self) -> str:
        return "-" if self.value < 0 else "+"

    @property
    def blank_or_minus(self) -> str:
        return "-" if self.value < 0 else " "


@dataclass(frozen=True)
class Dialect:
    """The replies of one family of instruments."""

    spell: Callable[[Shown], str]
    overload: str
    acknowledge: Callable[[str], str | None] = lambda command: None
    identity: str = "Gaugeline,Simulator {},0,1"
    fields: int = 1
    """The least number of values in a reply."""
    first: str = ""
    """A line that comes before each reading."""


def _decimals_that_fit(shown: Shown, digits: int) -> int:
    """How many decimals a display with this many digits can show."""
    before_the_point = len(f"{abs(shown.value) + 0.5:.0f}")
    return min(shown.decimals, digits - before_the_point)


def _fixed_width(shown: Shown, digits: int) -> str:
    return f"{abs(shown.value):.{max(_decimals_that_fit(shown, digits), 1)}f}"


def _mux(shown: Shown) -> str:
    return f"{shown.asked:0>2}A{shown.sign}{_fixed_width(shown, 7):0>8}"


def _u_wave(shown: Shown) -> str:
    return f"DT100{shown.asked:0>2}{shown.sign}{_fixed_width(shown, 10):0>11}{shown.unit}"


def _hioki(shown: Shown) -> str:
    return f"{shown.blank_or_minus}{shown.size:>9}E+0"


def _toledo(shown: Shown) -> str:
    decimals = min(max(_decimals_that_fit(shown, 6), 0), 5)
    status_a = 0x2A + decimals
    status_b = 0x20 if shown.unit == "lb" else 0x30
    if shown.value < 0:
        status_b |= 0x02
    status_c = 0x21 if shown.unit == "g" else 0x20
    frame = f"\x02{status_a:c}{status_b:c}{status_c:c}{abs(shown.value) * 10**decimals:06.0f}000000\r"
    return frame + chr(-sum(frame.encode()) % 128)


def _fluke_289(shown: Shown) -> str:
    return f"{shown.value:.9E},{shown.unit or 'NONE'},NORMAL,NONE"


def _ateq(shown: Shown) -> str:
    """This tester has no limits of its own, so it passes every part."""
    return f"<01>: 500.0 mbar:(OK): {shown.sign}{shown.size} {shown.unit or 'Pa'}"


def _electrometer(shown: Shown) -> str:
    return f"{shown.value:+.9E}N" + {"A": "ADC", "ohm": "OHM"}.get(shown.unit, "VDC")


DIALECTS: dict[str | None, Dialect] = {
    None: Dialect(lambda s: f"{s.sign}{s.size}", "OVERLOAD"),
    "scpi": Dialect(lambda s: f"{s.value:+.12E}", "+9.90000000E+37"),
    "fluke-45": Dialect(lambda s: f"{s.value:+.9E}", "+1E+9"),
    "fluke-289": Dialect(_fluke_289, "+9.99999999E+37,VDC,OL,NONE", identity="0\rFLUKE 289,V1.00,{}", first="0"),
    "ateq": Dialect(_ateq, "<01>: 500.0 mbar:(AL): >> F.S. TEST", first="<01>:\r\n<01>:01/01/2000 12:00:00"),
    "hioki-bt": Dialect(_hioki, " 100.000E+7"),
    "mt-sics": Dialect(
        lambda s: f"S S {s.value:10.{s.decimals}f} {s.unit or 'g'}",
        "S +",
        lambda command: "TA A       0.00 g" if command == "TA" else f"{command.split(' ')[0]} A",
        'I4 A "Simulator {}"',
    ),
    "sartorius-sbi": Dialect(lambda s: f"{s.sign} {s.size:>8} {s.unit or 'g':<3}", "Stat     High       "),
    "and": Dialect(lambda s: f"ST,{s.sign}{s.size:0>8}{s.unit or 'g':>3}", "OL,+9999999E+19"),
    "ohaus": Dialect(lambda s: f"{s.value:11.{s.decimals}f} {s.unit or 'g'}", "  Err 8.3"),
    "mux-10": Dialect(_mux, "911"),
    "u-wave": Dialect(_u_wave, "DT10000+9999999999M"),
    "sylvac": Dialect(lambda s: f"{s.sign}{s.size:0>7}", "ERR3"),
    "keyence-dl": Dialect(lambda s: f"{s.sign}{s.size:0>6}", "+99.999"),
    "keysight-e4980": Dialect(lambda s: f"{s.value:+.9E}", "+9.90000E+37", identity="Keysight,E4980A,{},1", fields=3),
    "keysight-e4981": Dialect(lambda s: f"{s.value:+.9E}", "+9.90000E+37", identity="Keysight,E4981A,{},1", fields=3),
    "keithley-2400": Dialect(
        lambda s: f"{s.value:+.9E}", "+9.900000E+37", identity="KEITHLEY,MODEL 2400,{},1", fields=5
    ),
    "keithley-6517": Dialect(_electrometer, "+9.900000E+37OVDC", identity="KEITHLEY,MODEL 6517B,{},1"),
    "owon-xdm": Dialect(lambda s: f"{s.value:.9E}", "1E+9", identity="OWON,XDM1041,{},1"),
    "korad": Dialect(lambda s: f"{s.value:05.2f}", "OL", identity="KORAD KA3005P {}"),
    "radwag": Dialect(
        lambda s: f"S    {s.blank_or_minus}{s.size:>9} {s.unit or 'g':<3}",
        "S  ^      0.000 g  ",
        lambda command: f"{command} D",
        first="S A",
    ),
    "toledo-continuous": Dialect(_toledo, "\x02*4 000000000000\r3"),
    "kern": Dialect(lambda s: f"{s.value:12.{s.decimals}f} {s.unit or 'g':<3}", "       Error"),
    "cas": Dialect(
        lambda s: f"ST,GS,1\xc4,{s.blank_or_minus}{_fixed_width(s, 6):>7} {s.unit or 'kg':<2}\r\n",
        "OL,GS,1\x84,         kg\r\n",
    ),
}
