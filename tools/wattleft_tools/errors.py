"""The error that reaches a user as one line."""


class UserError(Exception):
    """Bad input. The message says what is wrong, where, and what to do."""


def from_os_error(error: OSError) -> UserError:
    return UserError(f"{error.filename}: {error.strerror}." if error.filename else str(error))


def missing_extra(part: str, extra: str) -> UserError:
    """The error for an optional `part` that the package's `extra` would have installed."""
    return UserError(f'{part} is not installed. In a checkout of wattleft, run: pip install ".[{extra}]"')
