"""The child's side of local.py, on CPython and the unix MicroPython."""

import sys


def _print_traceback(error: BaseException) -> None:
    if hasattr(sys, "print_exception"):
        sys.print_exception(error, sys.stdout)
    else:
        import traceback

        traceback.print_exception(error, file=sys.stdout)


def serve() -> None:
    scope = {"__name__": "__main__"}
    while length := sys.stdin.buffer.readline():
        try:
            exec(sys.stdin.buffer.read(int(length)), scope)
            print("\x04")
        except BaseException as error:
            print("\x04")
            _print_traceback(error)
        print("\x04")
        if sys.implementation.name == "cpython":  # MicroPython does not buffer
            sys.stdout.flush()


if __name__ == "__main__":
    serve()
