"""The kinds of file that commands write, each told by its content. Files of every earlier release must be known too."""

import codecs
import gzip
import json
import re
import zlib
from enum import Enum
from pathlib import Path

_HEAD_BYTES = 1 << 22  # holds any profile whole


class Kind(Enum):
    """The value names the kind in a sentence."""

    PROFILE = "a cell profile"
    REPORT = "a report"
    RESULTS = "the results of a replay"
    JUNIT = "a replay's JUnit XML"
    CONVERTED = "a converted recording"
    MODULE = "an exported cell module"
    LOG = "a monitor's log"
    BOARD = "a board file"
    MAIN = "wattleft's main.py"
    COMPILED = "compiled MicroPython"


_OPENINGS = {
    Kind.PROFILE: r'\{\s*"format": *\d+,\s*"name":.*"ocv_v":',  # also one that an edit has broken
    Kind.REPORT: r"<!doctype html>.*?Drag across a plot to zoom; double-click to go back\.</p></header>",
    Kind.RESULTS: r"time_s,soc_pct,capacity_ah,soe_pct,energy_max_wh,energy_stored_wh,energy_usable_wh,",
    Kind.JUNIT: r'<\?xml [^>]*>\s*<testsuites name="wattleft replay"',
    # A recording with any other column holds more than `convert` could write again.
    Kind.CONVERTED: r"Test Time / s,Voltage / V,Current / A(,(Ambient Temperature|Surface Temperature T1) / degC)?"
    r"(,Net Capacity / Ah)?(,Highest Cell Voltage / V,Lowest Cell Voltage / V)?(,BMS SOC / %)?"
    r"(,Dead Band / A)?(,Cell \d+ Voltage / V)*\r?\n",
    Kind.MODULE: r'"""A cell for wattleft\.Gauge, written by `wattleft export`',
    Kind.LOG: r"# wattleft log \d",
    Kind.MAIN: r'"""Starts [^\n]*wattleft\.bms\.boot',
    Kind.COMPILED: r"M[\x05-\x08]",
    Kind.BOARD: r"(?=.*^PACK\b)(?=.*^def connect\b)",
}


def decoded(content: bytes) -> str:
    """Text as editors save it: UTF-8 or UTF-16 with a byte-order mark or UTF-8 without, or else Windows's own."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _head(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if head.startswith(b"\x1f\x8b"):
            file.seek(0)
            try:
                head = gzip.GzipFile(fileobj=file).read(_HEAD_BYTES)
            except (OSError, EOFError, zlib.error):
                return ""
    return decoded(head)


def _is_profile(text: str) -> bool:
    """In whatever order another program saved its fields."""
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        return False
    return isinstance(fields, dict) and {"format", "capacity_ah", "ocv_v"} <= fields.keys()


def kind_of(path: Path) -> Kind | None:
    """None for a file that wattleft did not write."""
    text = _head(path)
    if _is_profile(text):
        return Kind.PROFILE
    return next((kind for kind, opening in _OPENINGS.items() if re.match(opening, text, re.S | re.M)), None)
