"""Build one module as the library is built, and load it."""

import ast
import functools
import sys
from array import array
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest

from support.processor import load
from wattleft_tools.toolchain.compiling.library import translated
from wattleft_tools.toolchain.compiling.linking import Linker
from wattleft_tools.toolchain.compiling.machine_code import host
from wattleft_tools.toolchain.compiling.machine_code.assembling import HOST, object_file
from wattleft_tools.toolchain.compiling.translating.output import RUN, Output


class Toy:
    HEAD = "from wattleft._shim import Bytes, Int32s, busy, const, fast, integers, part\n"
    MODULE, PATH = "wattleft.toy", "wattleft/toy.py"

    def __init__(self, folder, source):
        self._source = self.HEAD + source
        (folder / self.PATH).write_text(self._source, encoding="utf-8")
        self._linker = Linker(folder / "wattleft")

    def library(self, arch):
        return translated(self._linker, arch)

    def on(self, where):
        """Its names: on "cpython" as it is written, or translated for "bytecode", the "host" or an `--arch`."""
        if where == "host":
            return self._on_host()
        if where == "cpython":
            source = self._source
        else:
            library = self.library(None if where == "bytecode" else where)
            source = library.sources[self.PATH]
            if library.machine_code:
                return load(source, library.machine_code)[0]
        exec(source, names := {})
        return names

    def _on_host(self):
        output = Output(program := self._linker.program(self.MODULE, HOST.bits), "toy_native")
        compiled = functools.cache(lambda entry: host.loaded(object_file(program, [entry], HOST)))

        def run(selector, *given):
            entry = output.entries[selector & 255]
            result = compiled(entry)(*(np.asarray(one) if isinstance(one, array | bytearray) else one for one in given))
            return result if entry.returns_value else None

        source = ast.unparse(ast.fix_missing_locations(ast.Module(output.statements, [])))
        with patch.dict(sys.modules, toy_native=SimpleNamespace(**{RUN: run})):
            exec(f"from __future__ import annotations\n{source}", names := {})
        return names


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    ((folder := tmp_path_factory.mktemp("toy")) / "wattleft").mkdir()
    return functools.partial(Toy, folder)
