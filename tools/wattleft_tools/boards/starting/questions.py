"""What `init` must know: from an option, or asked on a terminal, or else the usual value."""

import re
import sys
from collections.abc import Callable, Collection
from typing import Any, TypeVar

from wattleft_tools.errors import UserError

_Value = TypeVar("_Value")
_NEEDED = ("--chemistry", "--capacity-ah", "--series")
UNKNOWN, NONE = "unknown", "none"


def one_of(names: Collection[str]) -> Callable[[Any], str]:
    def parse(word: Any) -> str:
        for name in names:  # Sol-Ark is also written SolArk and Sol Ark
            if re.sub("[- ]", "", word.lower()) == name.replace("-", ""):
                return name
        raise ValueError(f"takes one of: {', '.join(names)}")

    return parse


def number(word: Any) -> float:
    try:
        if 0 < float(word) < float("inf"):
            return float(word)
    except ValueError:
        pass
    raise ValueError("takes a number above 0, with a point and no unit")


def whole(word: Any) -> int:
    if not (str(word).isdecimal() and 0 < int(word) < 10**9):
        raise ValueError("takes a whole number above 0")
    return int(word)


def if_any(parse: Callable[[Any], _Value]) -> Callable[[Any], _Value | None]:
    return lambda word: None if word in (UNKNOWN, NONE) else parse(word)


def _parsed(option: str, parse: Callable[[Any], _Value], word: Any) -> _Value:
    try:
        return parse("" if word is None else word)
    except ValueError as error:
        raise UserError(f"{option} {error}" + ("." if word is None else f"; not {word!r}.")) from None


class Questions:
    """Nothing is asked of one who gives the options that have no usual value."""

    def __init__(self, given: dict[str, Any]) -> None:
        self.given = given
        self.chosen: dict[str, Any] = {}  # by option: the answers that were not left to the usual value
        self.notes: list[str] = []  # on what an answer, or its absence, has led to
        missing = [option for option in _NEEDED if given[option] is None]
        if given.get("--voltage-only") and "--series" in missing:  # such a device mostly has one cell
            missing.remove("--series")
        if given.get("--cell") is not None:
            missing = [option for option in missing if option == "--series"]
        self.asks = bool(missing)
        self.has_terminal = bool(sys.stdin and sys.stdin.isatty())
        if missing and not self.has_terminal:
            raise UserError(
                f"There is no terminal to ask on, so give {' and '.join(missing)}. See wattleft init --help."
            )

    def answer(
        self,
        option: str,
        question: str,
        parse: Callable[[Any], _Value],
        usual: Any = None,
        check: Callable[[_Value], object] = lambda value: None,
        always: bool = False,
    ) -> _Value:
        """`check` raises UserError. A typed answer that does not do is asked for again.

        `always` asks on any terminal, for what the other options leave in doubt.
        """
        given, asks = self.given[option], self.asks or (always and self.has_terminal)
        while True:
            word = self._ask(question, usual) if given is None and asks else given
            try:
                value = _parsed(option, parse, usual if word is None else word)
                check(value)
            except UserError as error:
                if given is not None or not asks:
                    raise
                print(f"  {error}")
                continue
            if word is not None and value is not None:
                self.chosen[option] = value
            return value

    def _ask(self, question: str, usual: Any) -> str | None:
        shown = "" if usual is None else f" [{usual:g}]" if isinstance(usual, float) else f" [{usual}]"
        try:
            return input(f"{question}{shown}: ").strip() or None
        except EOFError:
            raise UserError("The questions were not all answered, so nothing was written.") from None
