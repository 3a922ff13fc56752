"""Load a user's class from its file, and say where in that file a fault lies."""

import inspect
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from wattleft_tools.errors import UserError
from wattleft_tools.replaying.hosted.battery import Battery

Method = Callable[[Battery], Any]  # a class, or what makes an instance of one
FAILURES = (Exception, SystemExit)  # `sys.exit(0)` in an estimator must not pass for success


def load_class(spec: str) -> Method:
    """`spec` is FILE.py:CLASS. The file may import its neighbours."""
    file, _, name = spec.rpartition(":")
    if not file or not name.isidentifier():
        raise UserError(f"--estimator takes your own class as FILE.py:CLASS, not {spec!r}.")
    path = Path(file).expanduser()
    source = path.read_bytes()
    module = ModuleType(f"wattleft_estimator_{len(sys.modules)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # a dataclass looks for its module there
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except SyntaxError as error:
        raise UserError(
            f"{place(error.filename or file, error.lineno)}: this is not valid Python: {error.msg}."
        ) from error
    except FAILURES as error:
        raise UserError(f"{place_of_error(error, str(path))}: loading it raised {described(error)}.") from error
    finally:
        sys.path.remove(folder)
    if not callable(method := vars(module).get(name)):
        own = [key for key, one in vars(module).items() if isinstance(one, type) and one.__module__ == module.__name__]
        raise UserError(f"{path} has no class {name} (found: {', '.join(own) or 'none'}).")
    return method


def name_of(method: Method) -> str:
    return getattr(_unwrapped(method), "__name__", type(method).__name__)


def _unwrapped(method: Method) -> Any:
    return method.func if isinstance(method, partial) else method


def source_of(method: Method) -> tuple[str, int | None]:
    """The file and line of its `step`, or else of what it has. A notebook's class has no source but its code."""
    method = _unwrapped(method)
    for part in (getattr(method, "step", None), method, *getattr(method, "__dict__", {}).values()):
        if inspect.isfunction(part):
            code = inspect.unwrap(part).__code__
            return code.co_filename, code.co_firstlineno
    with suppress(TypeError, OSError):
        return inspect.getfile(method), None
    return name_of(method), None


def place(file: str, line: int | None) -> str:
    return f"{file}, line {line}" if line else file


def place_of_error(error: BaseException, file: str, line: int | None = None) -> str:
    """The last line of `file` that ran, since a library's own would mean little."""
    frames = traceback.extract_tb(error.__traceback__)[1:]  # the first is the caller's
    inside = [frame for frame in frames if frame.filename == file] or frames[:1]
    return place(inside[-1].filename, inside[-1].lineno) if inside else place(file, line)


def described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".rstrip(": .")
