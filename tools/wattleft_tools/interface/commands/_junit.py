"""A replay's outcomes as JUnit XML: a suite for each file, and in it a case for each limit."""

import re
from collections import Counter
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from wattleft_tools.files import replacing
from wattleft_tools.interface.commands._batch import Outcome
from wattleft_tools.replaying.scoring import missed, why_missed

VERSION = 1
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")  # not even as a reference


def write_junit(path: Path, outcomes: list[Outcome], limits: dict[str, float]) -> None:
    """A limit that is missed, or cannot be checked, is a failure. A file with no result is an error."""
    root = Element("testsuites", name="wattleft replay")
    for outcome in outcomes:
        file = _legal(str(outcome.source))
        suite = SubElement(root, "testsuite", name=file)
        properties = SubElement(suite, "properties")
        for name, value in {"version": VERSION, **outcome.errors}.items():
            SubElement(properties, "property", name=name, value=f"{value:.6g}")
        for name in limits or ["replay"]:  # a case keeps its name whatever befalls it, and so its history
            case = SubElement(suite, "testcase", classname=file, name=name)
            if outcome.failure:
                _add_reason(case, "error", outcome.failure)
            elif name in missed(outcome.errors, limits):
                _add_reason(case, "failure", why_missed(name, outcome.errors, limits[name]))
        SubElement(suite, "system-out").text = _legal("\n".join(outcome.notes))
    for element in (root, *root):
        tags = Counter(inner.tag for inner in element.iter())
        element.attrib.update(tests=str(tags["testcase"]), failures=str(tags["failure"]), errors=str(tags["error"]))
    indent(root)
    with replacing(path) as draft:
        draft.write_bytes(tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")


def _add_reason(case: Element, tag: str, reason: str) -> None:
    """Some viewers show the attribute, and others the text."""
    SubElement(case, tag, message=_legal(reason)).text = _legal(reason)


def _legal(text: str) -> str:
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text)
