"""The rate, current and temperature of a discharge curve, from words such as "0.5C, 25 degC"."""

import re
import unicodedata

_NUMBER = r"(?<![^\W_])(?<![\d.,/])(-?(?:\d+(?:[.,]\d+)?|\.\d+))"
_END = r"(?![^\W_])"
_DEGREES = re.compile(rf"{_NUMBER} ?(?:(?:°|o|â°|\?|\ufffd|deg(?:rees?|\.)?) ?([cf])|(celsius|f|°)){_END}")
_FRACTION = re.compile(r"(?<![^\W_])(?:c ?/ ?(\d+(?:\.\d+)?)|(\d+)/(\d+) ?c)")
_RATE = re.compile(rf"{_NUMBER} ?(c\d?a|c|it(?: ?a)?){_END}")
_CURRENT = re.compile(rf"{_NUMBER} ?(m?)(?:a|amps?){_END}")
_OF_CHARGING = re.compile(r"(?<![a-z])charg(?:e|ed|ing)\b(?:(?!disch).)*")
_FASTEST_C = 20  # a bare "25C" is a temperature


def stated(words: str, bare_is_temperature: bool = False) -> dict[str, float]:
    """By the names of a Curve's fields, what is stated just once: a list of rates says nothing of one curve."""
    words = _plain(words)
    if "disch" in words or re.search(r"(?<!of )(?<![a-z])charge ?:", words):
        words = _OF_CHARGING.sub("", words)  # datasheets also say how the cell was filled
    temperatures_c = {(_float(at) - 32) / 1.8 if "f" in unit else _float(at) for at, *unit in _DEGREES.findall(words)}
    words = _DEGREES.sub("", words)
    fractions = [(float(times or 1), float(hours or over)) for hours, times, over in _FRACTION.findall(words)]
    rates_c = {times / over for times, over in fractions if over}
    words = _FRACTION.sub("", words)
    for size, unit in ((_float(number), unit) for number, unit in _RATE.findall(words)):
        is_temperature = unit == "c" and (not 0 < size < _FASTEST_C or (bare_is_temperature and size % 5 == 0))
        (temperatures_c if is_temperature and not temperatures_c else rates_c).add(size)
    currents_a = {abs(_float(number)) / (1000 if milli else 1) for number, milli in _CURRENT.findall(words)}
    found = {"temperature_c": temperatures_c, "rate_c": rates_c, "current_a": currents_a}
    return {name: sizes.pop() for name, sizes in found.items() if len(sizes) == 1}


def are_temperatures(labels: list[str]) -> bool:
    """Whether "10C" among these labels is a temperature, as it is beside "0C" or "-20C"."""
    bare = [_float(number) for label in labels for number, _ in _RATE.findall(_plain(label))]
    return any(size <= 0 for size in bare) or (len(set(bare)) > 1 and min(bare) >= 10 and max(bare) >= 25)


def _plain(words: str) -> str:
    return re.sub("[\u2212\u2013]", "-", unicodedata.normalize("NFKC", words).casefold())


def _float(number: str) -> float:
    return float(number.replace(",", "."))
