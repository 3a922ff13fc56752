"""Load PyBaMM, and keep it from asking, sending or printing anything."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from wattleft_tools.errors import UserError, missing_extra


def load_pybamm() -> Any:
    # Without this, the import asks on the terminal whether to send usage data. Each later sending checks it again.
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    try:
        with warnings.catch_warnings(action="ignore"):
            import bpx  # noqa: F401  # PyBaMM imports it only at the first use, also for some of its own sets
        import pybamm
    except ImportError:
        raise missing_extra("PyBaMM, with its reader of BPX,", "pybamm") from None
    return pybamm


@contextmanager
def quietly(failure: str) -> Iterator[None]:
    """PyBaMM and its solver raise errors of many classes. Each becomes `failure`, with its cause."""
    logger = load_pybamm().logger
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except UserError:
        raise
    except Exception as error:
        raise UserError(f"{failure}: {_cause(error)}.") from error
    finally:
        logger.disabled = was_disabled


def _cause(error: Exception) -> str:
    if isinstance(error, ZeroDivisionError):  # it comes without a message
        return "it divides by a parameter that is 0"
    message = error.args[0] if isinstance(error, KeyError) and error.args else error
    return " ".join(str(message).partition("Best matches")[0].split())[:300].rstrip(".") or type(error).__name__
