"""The translated library, made once for each kind of processor."""

import functools
import json

from wattleft_tools.caching import cached
from wattleft_tools.toolchain.compiling.linking import Linker


@functools.cache
def linked_library(word_bits: int | None) -> dict[str, str]:
    return json.loads(cached(f"library {word_bits}", lambda: json.dumps(Linker().library(word_bits)).encode()))
