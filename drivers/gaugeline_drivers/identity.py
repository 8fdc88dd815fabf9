"""Finds the serial number in what an instrument calls itself, and compares two serial numbers."""

import re

_FROM_A_BALANCE = re.compile(r'I4 A "(.*)"')
_FROM_A_FLUKE_28X = re.compile(r"(FLUKE 28\d),V[\d.]+,(\w+)")
_LABEL = r"(?:S/N|SN|SER(?:IAL)?)"
_LABELLED = re.compile(rf"\b{_LABEL}(?: *[:#=] *|(?<=/N) *|(?<=SER)(?=\d))([\w-]+)", re.IGNORECASE)
# Some makers put the version of the firmware where the serial number belongs.
_VERSION = re.compile(r"(?:VER|REV|FW|FIRMWARE).*|V? ?\d{1,2}(?:\.\d+)+[A-Z]?|V\d{1,2}", re.IGNORECASE)


def serial_in(reply: str | None, probe: str | None) -> str | None:
    """None unless the form of the reply is known. Another probe may give a status, whose third field is no serial."""
    is_known = (probe or "*IDN?").strip().upper() in ("*IDN?", "I4") or _FROM_A_FLUKE_28X.fullmatch(reply or "")
    return model_and_serial(reply)[1] if is_known else None


def model_and_serial(reply: str | None) -> tuple[str | None, str | None]:
    """Take apart a reply to *IDN?, to I4 of MT-SICS or to a Fluke's ID. Any other is given whole, as the model."""
    if not reply:
        return None, None
    from_a_balance = _FROM_A_BALANCE.fullmatch(reply)
    if from_a_balance:
        return None, _if_known(from_a_balance[1].strip())
    from_a_fluke = _FROM_A_FLUKE_28X.fullmatch(reply)
    if from_a_fluke:
        return from_a_fluke[1], _if_known(from_a_fluke[2])
    labelled = _LABELLED.search(reply)
    serial = _if_known(labelled[1]) if labelled else None
    # IEEE 488.2 asks for maker, model, serial number and firmware.
    fields = [field.strip(' "') for field in reply.split(",")]
    if len(fields) < 4:
        return reply, serial
    model = f"{fields[0]} {fields[1]}"
    is_a_variant = fields[0].upper().startswith("HIOKI") and len(fields[2]) == 2  # As in HIOKI,3532,50,V01.01.
    if labelled or is_a_variant or _VERSION.fullmatch(fields[2]):
        return model, serial
    return model, _if_known(fields[2])


def _if_known(serial: str) -> str | None:
    """An instrument that does not know its number gives 0, nothing, or a filler such as MY00000000 or N/A."""
    return serial if re.search("[1-9]", serial) else None


def _plain(serial: str) -> str:
    """Without what differs between a label and a reply: case, spaces, punctuation, leading zeros and an S/N."""
    text = re.sub(r"[\W_]+", "", serial.upper())
    return re.sub(rf"^{_LABEL}?0*", "", text)


def is_same_serial(one: str, other: str) -> bool:
    return _plain(one) == _plain(other)


def other_serial(reply: str | None, stated: str | None, probe: str | None = None) -> str | None:
    """The serial number in this reply, if it shows that the instrument is not the stated one."""
    serial = serial_in(reply, probe)
    if not (serial and stated and stated.strip()):
        return None
    # Some give an order number, or the number of an option card, with their own: 1406.6000k03/180011.
    if any(is_same_serial(stated, part) for part in (serial, *serial.split("/"))):
        return None
    return serial
