"""Turns the unix MicroPython into an STM32 whose flash is a file. Plain MicroPython."""

import hashlib
import os
import sys

from stm32_flash import Flash, PowerCut, boot

_IMAGE = os.getcwd() + "/flash.bin"


class _Namespace:
    def __init__(self, **names):
        for name, value in names.items():
            setattr(self, name, value)


class _Modules:
    """The real table. A host clears it where it cannot reset the board, and this chip's modules must outlive that."""

    def __contains__(self, name):
        return name in sys.modules

    def __getitem__(self, name):
        return sys.modules[name]

    def __delitem__(self, name):
        del sys.modules[name]

    def clear(self):
        pass


class _Memory:
    def __getitem__(self, address):
        at = address - flash.address
        return flash.image[at] if 0 <= at < len(flash.image) else 0


def start(chip):
    global flash
    flash = Flash(chip, open(_IMAGE, "rb").read() if "flash.bin" in os.listdir() else None)  # noqa: SIM115
    boot(flash)
    real = sys.implementation
    sys.modules["pyb"] = _Namespace(Flash=lambda start: flash)
    sys.modules["machine"] = _Namespace(
        WDT=lambda timeout: _Namespace(feed=lambda: None),
        mem8=_Memory(),
        reset=switch_off,
        unique_id=lambda: hashlib.sha256(_IMAGE.encode()).digest()[:12],
        ADC=None,
        CAN=None,
        I2C=None,
        Pin=None,
    )
    sys.modules["sys"] = _Namespace(
        implementation=_Namespace(name=real.name, version=real.version, _mpy=real._mpy, _machine="Board with " + chip),
        platform=sys.platform,
        modules=_Modules(),
        stdout=sys.stdout,
    )
    return flash


def switch_off():
    with open(_IMAGE, "wb") as file:
        file.write(flash.image)
    raise SystemExit


def files(folder="."):
    """Every file's content but the saved state's."""
    found = {}
    for name, kind, *_ in os.ilistdir(folder):
        if kind == 0x4000:
            found.update(files(folder + "/" + name))
        elif not name.startswith("wattleft_state"):
            with open(folder + "/" + name, "rb") as file:
                found[folder + "/" + name] = file.read()
    return found


def cut_everywhere(prepare, look):
    """`prepare()` returns a save. Cut it at each step in turn, and list (whether the files are intact, `look()`)."""
    image, before, outcomes, finished = bytes(flash.image), files(), [], False
    while not finished:
        flash.image[:] = image
        boot(flash)
        save = prepare()
        flash.cut_after = len(outcomes)
        try:
            save()
            finished = True
        except PowerCut:
            pass
        boot(flash)
        try:
            intact = files() == before
        except (OSError, UnicodeError):
            intact = False
        outcomes.append((intact, look() if intact else None))
    return outcomes
