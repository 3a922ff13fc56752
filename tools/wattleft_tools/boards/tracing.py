"""`wattleft trace`: put a board's traceback in the terms of the source.

A frame of the user's own files has its line, as the board gives it. One of the library's bytecode gets its function,
and in brackets the line where that begins; a small function may have been inlined into the one that is named. A build
with `--lines`, which takes 2 to 6 KB more RAM, gives the exact line. An error in machine code gets the line of the
check that failed, but not the calls within machine code that led there.

A folder from `build` or `package` keeps its map. Without one, `trace` builds again, so it must be the wattleft that
deployed: another may name the wrong functions.
"""

import re

from wattleft_tools.boards.building.source_map import TOP, Module, Place, SourceMap
from wattleft_tools.errors import UserError

_FRAME = re.compile(r'File "(?P<module>[^"]+)", line (?P<line>\d{1,9}), in (?P<name>[\w<>]+)')
_CHECK = re.compile(r"\('(?P<module>wattleft\.\w+)', (?P<number>-?\d{1,9})\)")  # the arguments of machine code's error
_BAD_ARGUMENT = -1
_HINT = "A line in brackets is where its function begins. For the exact line, deploy with --lines."


def _mismatch(text: str) -> UserError:
    return UserError(
        f"This build has no `{text}`, so the board runs another. "
        "Give what you gave to deploy, with --portable if it had that, and use the same wattleft."
    )


def _exact(place: Place) -> str:
    return f'File "{place.file}", line {place.line}, in {place.function}'


def _frame(module: Module, line: int, name: str) -> tuple[str, bool] | None:
    """Its text, and whether that has the exact line. line_tables.py says which line a board gives if not."""
    namesakes = [one for one in module.scopes if one.name == name]
    if name == TOP and line == 1:  # several files may have been merged into it
        return f'File "{module.path.removesuffix(".mpy")}.py", in {TOP}', True
    if line == 1 and len(namesakes) == 1:
        line = namesakes[0].first
    holders = [one for one in namesakes if one.first <= line <= one.last]
    if not (holders or name == TOP) or line >= len(module.places):
        return None
    if not (place := module.places[line]):
        return f'File "{module.path}", in code that the compiler added', True
    if holders and holders[-1].first == line < holders[-1].last:
        return f'File "{place.file}", in {place.function} (line {place.line})', False
    return _exact(place), True


def _failed_check(module: Module | None, number: int) -> str | None:
    if module and number == _BAD_ARGUMENT:
        return "Machine code was given a value that is no small integer, or a buffer of the wrong kind"
    place = module.places[number] if module and 0 <= number < len(module.places) else None
    return place and f"{_exact(place)}, as machine code"


def traced(text: str, source_map: SourceMap) -> str:
    """Lines that are no part of a traceback stay as they are, and so do the frames of the user's own files."""
    if not (_FRAME.search(text) or _CHECK.search(text)):
        raise UserError('That is no traceback: it has no line like `File "wattleft.bms.boot", line 1, in run`.')
    lines, is_exact = [], True
    for line in text.splitlines():
        if (found := _FRAME.search(line)) and (module := source_map.modules.get(found["module"])):
            if not (frame := _frame(module, int(found["line"]), found["name"])):
                raise _mismatch(found[0])
            line, is_exact = line.replace(found[0], frame[0]), is_exact and frame[1]
        elif found := _CHECK.search(line):
            if not (check := _failed_check(source_map.modules.get(found["module"]), int(found["number"]))):
                raise _mismatch(found[0])
            lines.append(f"  {check}")
        lines.append(line)
    return "\n".join(lines + [_HINT] * (not is_exact))
