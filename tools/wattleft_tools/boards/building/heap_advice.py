"""What to tell the user about a build's heap: how much it needs, where that is too much, and what would help."""

from pathlib import PurePosixPath
from typing import NamedTuple

from wattleft_tools.boards.building.bundle import Bundle
from wattleft_tools.boards.building.firmware import compile_with_library
from wattleft_tools.boards.building.heap import Need, heap_need
from wattleft_tools.toolchain.compiling.mpy import linked_library

_MQTT, _RP2, _STM32_FLASH = "wattleft/links/mqtt.mpy", "wattleft/drivers/rp2.mpy", "wattleft/drivers/stm32_flash.mpy"
_LINKS = "mqtt", "inverter", "telemetry", "doubts", "button"
_FREEZE = "freeze the library into the image (docs/reference/boards.md#memory)"


class _Image(NamedTuple):
    name: str
    port: str  # MicroPython's name for the family of chips
    arch: str  # how each ARCH that it runs begins
    has_wifi: bool
    heap_kb: int  # an ESP32's is with Wi-Fi off; it grows as needed, and machine code lies outside it


_STOCK = (
    _Image("NUCLEO_F439ZI", "stm32", "arm", False, 105),
    _Image("RPI_PICO", "rp2", "armv6m", False, 233),
    _Image("RPI_PICO_W", "rp2", "armv6m", True, 190),
    _Image("ESP32_GENERIC", "esp32", "xtensawin", True, 165),
    _Image("ESP32_GENERIC_C3", "esp32", "rv32imc", True, 200),
)


def in_kb(size: int) -> str:
    return f"{size / 1024:.0f} KB"


def _images(bundle: Bundle) -> list[_Image]:
    """Those that it may be meant for. A board file names no image."""
    return [
        image
        for image in _STOCK
        if (bundle.arch or image.arch).startswith(image.arch)
        and (image.port == "rp2") == (_RP2 in bundle.files)
        and (image.has_wifi or _MQTT not in bundle.files)
    ]


def _saving_as_bytecode(bundle: Bundle) -> int:
    own = {name: code for name, code in bundle.files.items() if not name.startswith("wattleft/")}
    sources = linked_library(None).sources
    wanted = {name: text for name, text in sources.items() if name.removesuffix(".py") + ".mpy" in bundle.files}
    portable = own | compile_with_library(wanted, None).files
    return heap_need(bundle.files, bundle.series).kept - heap_need(portable, bundle.series).kept


def cures(bundle: Bundle, is_esp32: bool) -> str:
    """As a sentence. An ESP32 keeps machine code outside its heap, so bytecode is no help there."""
    found = []
    if bundle.has_machine_code and not is_esp32 and (saving := _saving_as_bytecode(bundle)) >= 1024:
        found.append(f"build with --portable, which saves {in_kb(saving)}")
    present = {PurePosixPath(name).stem for name in bundle.files if name.startswith("wattleft/links/")}
    if links := [link for link in _LINKS if link in present]:
        found.append(f"drop a link from the board file ({', '.join(links)})")
    return f"To need less, {'; or '.join([*found, _FREEZE])}."


def need_of(bundle: Bundle) -> Need:
    may_be_stm32 = any(image.port == "stm32" for image in _images(bundle))  # no other board loads that driver
    return heap_need(
        {name: code for name, code in bundle.files.items() if may_be_stm32 or name != _STM32_FLASH}, bundle.series
    )


def heap_report(bundle: Bundle) -> list[str]:
    """Lines that follow a build's summary."""
    need = need_of(bundle)
    rows = [("Heap", f"about {in_kb(need.kept)}, and {in_kb(need.to_load)} while it loads, on a 32-bit MicroPython")]
    if bundle.needs:
        rows.append(("", "that is without the estimator's arrays"))
    for image in _images(bundle):
        if need.to_load - need.machine_code * (image.port == "esp32") > image.heap_kb * 1024:
            rows.append(("Warning", f"A stock {image.name} has only about {image.heap_kb} KB of heap."))
            rows.append(("", cures(bundle, image.port == "esp32")))
    return [f"  {label:<10} {text}" for label, text in rows]
