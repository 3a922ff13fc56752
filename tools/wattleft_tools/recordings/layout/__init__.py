"""Stage 2: find the table. Try each sheet, encoding and header until one has a time, a voltage and a current.

The usual labels are known. Otherwise any label that speaks of volts or amperes is a candidate, and the pair wins in
which the voltage responds to the current as a battery's does. Numbered columns are the cells if they add up to the
pack's voltage. A voltage with no unit is in mV if it is above 1,000, or above 100 for a cell.

Among several devices the battery's own columns win: a BMS's first, then a shunt's, and an inverter's only if there is
no other. With no current, the power serves, or a charge column less a discharge column.
"""

from collections.abc import Sequence

from wattleft_tools.recordings.common.refusals import FileError
from wattleft_tools.recordings.decoding.text import Source, encodings
from wattleft_tools.recordings.layout import columns, head, labels


def find_table(sources: list[Source], choices: labels.Choices, extra: Sequence[str]) -> list[columns.Layout]:
    """The file's largest table, in its parts: a workbook has summaries too, and carries a long test over sheets."""
    found, errors = [], []
    for source in sources:
        try:
            found.append(_table_in(source, choices, extra))
        except FileError as error:
            errors.append((source.size_bytes, error))
    if not found:
        raise max(errors, key=lambda failure: failure[0])[1] if errors else FileError("is empty.")
    largest = max(found, key=lambda layout: layout.source.size_bytes)
    return [layout for layout in found if layout.labels == largest.labels]


def _table_in(source: Source, choices: labels.Choices, extra: Sequence[str]) -> columns.Layout:
    """Of all that fails, the first is the likeliest reading, so its error is raised."""
    errors = []
    for encoding in encodings(next(source.chunks(), (b"", 1))[0][: 1 << 20]):
        lines = next(source.blocks(encoding), ("", 1))[0].split("\n", head.HEAD_LINES)
        rest = lines.pop() if len(lines) > head.HEAD_LINES else ""
        try:
            for header in head.headers(lines, choices):
                try:
                    return columns.Layout(source, encoding, lines, header).choose_columns(choices, extra)
                except FileError as error:
                    errors.append(error)
        except FileError as error:
            errors.append(error)
    head.check_below(lines, rest, choices)
    raise errors[0]
