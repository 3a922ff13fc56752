"""Whether the command or a Python program is calling. Only the command draws progress and speaks of flags."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

# The keywords that are not simply their flag with underscores.
_KEYWORDS = {
    "temperature": "temperature_c",
    "voltage-only": "voltage_only",
    "initial-soc": "initial_soc_pct",
    "reference-soc": "reference_soc_pct",
    "i-discharge-max": "discharge_max_a",
    "i-charge-max": "charge_max_a",
}
_FLAGS = "|".join([*_KEYWORDS, "capacity-ah|v-min|v-max|resistance-mohm|chemistry|series|parallel|estimator|cell|on"])

_is_command = False


@contextmanager
def as_command() -> Iterator[None]:
    global _is_command
    _is_command = True
    try:
        yield
    finally:
        _is_command = False


def is_command() -> bool:
    return _is_command


def worded(message: str) -> str:
    """Messages are written for the command. A program gets them with its keywords in place of the flags."""
    if _is_command:
        return message
    message = re.sub(r"--columns (\w+=\S*?)(?=[.,)]?(?:\s|$))", r"--columns '\1'", message)
    message = message.replace("--columns '", "columns='").replace("--columns", "`columns`")
    message = message.replace("--temperature DEGC", "--temperature").replace("`wattleft fit`", "`fit`")
    message = message.replace("`wattleft replay --voltage-only`", "`replay` with `voltage_only=True`")
    return re.sub(
        rf"(?<![\w-])--({_FLAGS})(?![\w-])",
        lambda flag: f"`{_KEYWORDS.get(flag[1], flag[1].replace('-', '_'))}`",
        message,
    )
