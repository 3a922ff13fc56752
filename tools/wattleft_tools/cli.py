"""The `wattleft` command: gathers the subcommands and turns bad input into one line."""

import codecs
import importlib
import io
import pkgutil
import sys
from collections import Counter
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

from wattleft_tools.caller import as_command
from wattleft_tools.errors import UserError, from_os_error
from wattleft_tools.interface import commands

_IN_ASCII = {"±": "+-", "█": "#", "░": ".", "°": "deg", "µ": "u", "Ω": "Ohm", "…": "..."}
_FOR_EACH = {"temperature": " To give each file its own, first `wattleft convert` each with its --temperature."}


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """Typer's help shows the type of each option that has no metavar, even of one that takes no value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A later value replaces an earlier one, which scripts may rely on. A person mostly meant both."""
        values, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for option, times in Counter(given).items():
            if times > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                said = f"{option.opts[0]} is given {times} times, and only the last counts: {values[option.name]}."
                print("wattleft:", said + _FOR_EACH.get(option.name, ""), file=sys.stderr)
        return super().parse_args(ctx, args)


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


app = typer.Typer(cls=_Group, add_completion=False, pretty_exceptions_enable=False)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        from importlib.metadata import version

        print("wattleft", version("wattleft"))
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Fit a cell, replay recordings through the gauge firmware, and put it on a board."""


for _module in pkgutil.iter_modules(commands.__path__):
    if not _module.name.startswith("_"):
        app.command(_module.name, cls=_Command)(importlib.import_module(f"{commands.__name__}.{_module.name}").command)


def _fail(message: str) -> NoReturn:
    print("wattleft:", " ".join(message.split()), file=sys.stderr)
    sys.exit(2)


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Our own symbols as their like in ASCII, and any other character as its escape."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_IN_ASCII.get(one, ascii(one)[1:-1]) for one in error.object[error.start : error.end]), error.end


def _print_any_text() -> None:
    codecs.register_error("wattleft", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="wattleft")


def main() -> None:
    """Exit 0 on success, 1 where a limit that the user set is missed, 2 on bad input."""
    _print_any_text()
    try:
        with as_command():
            sys.exit(app(args=sys.argv[1:] or ["--help"], prog_name="wattleft", standalone_mode=False))
    except UserError as error:
        _fail(str(error))
    except OSError as error:
        _fail(str(from_os_error(error)))
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(130)
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer does not export the base of its usage errors
            raise
        _fail(error.format_message())
