"""A pack's voltage through two resistors, on an ADC that has `read_uv`, as an ESP32's does.

divider = Divider(ADC(Pin(35), atten=ADC.ATTN_11DB), top_ohm=100_000, bottom_ohm=100_000)
"""

from wattleft._shim import Anything, const

_SAMPLES = const(64)  # single readings of such an ADC scatter widely


class Divider:
    """`trim_mv` is added to each reading: what a multimeter shows across the pack, less what this read without it."""

    def __init__(self, adc: Anything, top_ohm: int, bottom_ohm: int, trim_mv: int = 0) -> None:
        if top_ohm < 0 or bottom_ohm <= 0:
            raise ValueError("top_ohm and bottom_ohm must be above 0.")
        self.adc, self.trim_mv = adc, trim_mv
        self.ratio_milli = round(1000 * (top_ohm + bottom_ohm) / bottom_ohm)  # of the pack's voltage to the pin's

    def read_mv(self) -> int:
        total_uv = 0
        for _ in range(_SAMPLES):
            total_uv += self.adc.read_uv()
        return (total_uv // _SAMPLES // 100 * self.ratio_milli + 5000) // 10_000 + self.trim_mv
