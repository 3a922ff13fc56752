"""Check what a program passes, as typer does for the command, and give it every failure as one class of error."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from wattleft_tools.caller import worded
from wattleft_tools.errors import UserError, from_os_error
from wattleft_tools.files import check_writable
from wattleft_tools.kinds import Kind


@contextmanager
def user_errors() -> Iterator[None]:
    try:
        yield
    except UserError as error:
        error.args = (worded(str(error)),)
        raise
    except OSError as error:
        raise from_os_error(error) from error


def wrong_type(name: str, wanted: str, value: object) -> UserError:
    shown = repr(value)[:40] if value is None or isinstance(value, str | Real) else f"of type {type(value).__name__}"
    return UserError(f"`{name}` must be {wanted}, and it is {shown}.")


def number(name: str, value: Any) -> float | None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, Real)):
        raise wrong_type(name, "a number", value)
    return None if value is None else float(value)


def count(name: str, value: Any, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise wrong_type(name, "a whole number from 1" + (f" to {most}" if most < math.inf else " up"), value)
    return int(value)


def text(name: str, value: Any) -> str | None:
    if value is not None and not isinstance(value, str):
        raise wrong_type(name, "text", value)
    return value


def estimator_choice(name: str, value: Any) -> str | Callable[..., Any] | None:
    if not (value is None or isinstance(value, str) or callable(value)):
        raise wrong_type(
            name, "a name, 'FILE.py:CLASS' or a class (not an instance: each recording needs a new one)", value
        )
    return value


def file_path(name: str, value: Any, wanted: str = "a path") -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fsdecode(value):
        raise wrong_type(name, wanted, value)
    return Path(os.path.expanduser(os.fsdecode(value)))  # no shell has done so


def output_path(value: Any, kind: Kind) -> Path:
    check_writable(path := file_path("path", value), kind=kind)
    return path


def columns_option(columns: Any) -> str | None:
    """As `--columns` has it."""
    if isinstance(columns, Mapping):
        return ",".join(f"{role}={name}" for role, name in columns.items())
    if columns is not None and not isinstance(columns, str):
        raise wrong_type("columns", "text such as 'time=t:ms', or a dict such as {'time': 't:ms'}", columns)
    return columns
