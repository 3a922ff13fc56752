"""Imports for the user's code. It has builtins of its own, so this process's modules neither change nor shadow its."""

import ast
import builtins
import importlib
import io
import re
import sys
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from importlib.util import resolve_name
from types import CodeType, ModuleType
from typing import Any

from wattleft_tools.errors import UserError
from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.own_code import dialect, hardware, system
from wattleft_tools.simulation.own_code.guards import GUARDS, Guards
from wattleft_tools.simulation.own_code.inert import MARK, Inert, StandIns
from wattleft_tools.simulation.own_code.neighbours import BOARD_MODULE, BUILT_IN, Import, Neighbours

# CPython's do for MicroPython's, and for those of micropython-lib, and touch nothing outside.
_ALIKE = (
    "__future__ abc array base64 bisect cmath collections contextlib copy datetime errno functools "
    "heapq hmac io itertools json math operator random re string struct types typing zlib"
)
_FROZEN = ("asyncio", "dht", "ds18x20", "neopixel", "ntptime", "onewire", "requests", "ssl")  # into stock images
_FIRMWARE = ("wattleft", "wattleft_cell", BOARD_MODULE)


def _usual_name(name: str) -> str:
    """`utime` is `time`."""
    return name[1:] if name.startswith("u") and name[1:] in (*BUILT_IN, *_FROZEN) else name


def is_foreign(name: str, files: Neighbours) -> bool:
    """Whether a build does not bring this module."""
    return name.partition(".")[0] not in (*_FIRMWARE, *files.modules)


class OwnCode:
    """A board file and its neighbours. `machine` is the bench's."""

    def __init__(self, bench: Bench, files: Neighbours, machine: ModuleType) -> None:
        self.board, self.stand_ins = ModuleType(BOARD_MODULE), StandIns()
        self._bench, self._files, self._machine = bench, files, machine
        self._flash = system.Flash(files.board.path.parent.absolute(), self.stand_ins)
        self._modules: dict[str, Any] = {}
        self._codes: dict[str, CodeType] = {}
        self._is_trial = True
        self._guards = Guards(bench, self.stand_ins)
        self._library = self._built_in()
        self._builtins = vars(self._library["builtins"])
        bench.unemulated = self.stand_ins.hear  # type: ignore[method-assign]

    def _built_in(self) -> dict[str, ModuleType]:
        stand_ins, text = self.stand_ins, self._files.text
        is_stm32 = re.search(r"""(?m)^ARCH\b.*=\s*["']arm""", text)
        platform = "rp2" if self._bench.is_rp2 else "pyboard" if is_stm32 else "esp32"
        members = {
            "gc": system.GC,
            "machine": hardware.machine_members(self._machine, stand_ins),
            "micropython": system.MICROPYTHON,
            "network": hardware.network_members(stand_ins),
            "os": self._flash.members(platform),
            "sys": system.sys_members(platform, self._modules),
        }
        library = {name: self._module(name, known, is_whole=False) for name, known in members.items()}
        whole = {"time": system.Clock(self._bench).members(), **dialect.MODULES}
        library |= {name: self._module(name, known) for name, known in whole.items()}
        own = {"__import__": self._import, "open": self._flash.open, "input": lambda *_: "", MARK: stand_ins}
        own |= {"const": system.MICROPYTHON["const"], "micropython": library["micropython"], GUARDS: self._guards}
        own |= system.viper_casts(stand_ins) | dialect.BUILTINS
        return library | {"builtins": self._module("builtins", vars(builtins) | own)}

    def _module(self, name: str, members: dict[str, Any], is_whole: bool = True) -> ModuleType:
        def missing(member: str) -> Inert:
            if member.startswith("__"):
                raise AttributeError(member)
            return self.stand_ins.inert(name if name == "network" else f"{name}.{member}")

        module = ModuleType(name)
        vars(module).update(members, **({} if is_whole else {"__getattr__": missing}))
        return module

    def survey(self) -> None:
        """Check each import, and note its stand-in, even if it is in a function that does not run."""
        for importer, one in self._files.imports:
            if one.is_optional or one.module in self._files.modules:
                continue
            try:
                self._check(one)
            except ImportError as error:
                raise UserError(f"{importer.path}, line {one.line}: ImportError: {error}.") from error
        imported = {one.module for _, one in self._files.imports}
        for module in self._files.modules.values():
            if module.source is None:
                self.stand_ins.inert(module.path.name)
            else:
                for node in ast.walk(module.tree()):
                    match node:
                        case ast.Attribute(ast.Name("machine"), name) if "machine" in imported:
                            getattr(self._library["machine"], name, None)
                self._codes[module.name] = self._guards.compiled(dialect.adapted(module.tree()), str(module.path))

    def _check(self, one: Import) -> None:
        if one.module.partition(".")[0] in self._files.modules:
            raise ImportError(f"there is no file for {one.module}")
        module = self._load(one.module)
        for name in set(one.names) - {"*"}:
            if not isinstance(module, Inert) and not hasattr(module, name):
                try:
                    self._load(f"{module.__name__}.{name}")
                except ImportError:
                    raise ImportError(f"{one.module} has no {name}") from None

    def start(self, is_trial: bool = False) -> None:
        """Run the board file afresh, as each boot does. In a trial, what it and its `connect` print is dropped."""
        self._is_trial, names = is_trial, vars(self.board)
        connect = names.get("connect", self._connect)  # the host may have wrapped it
        self._bench.timers.clear()
        self._bench.irqs.clear()
        self._modules.clear()
        sys.modules["machine"] = self._machine  # a Pico's board file wraps it
        names.clear()
        names.update(__name__=BOARD_MODULE, __loader__=self)
        with self._output():
            self._run(self.board)
        self._own_connect, names["connect"] = self.board.connect, connect

    def _output(self) -> AbstractContextManager:
        return redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) if self._is_trial else nullcontext()

    def _connect(self) -> Any:
        if self._is_trial:  # each call stands for a boot of its own
            self._bench.unfed_ms = 0
        with self._output():
            return self._own_connect()

    def close(self) -> None:
        self._flash.close()

    def _run(self, module: ModuleType) -> None:
        name = module.__name__
        self._modules[name], found = module, self._files.modules[name]
        vars(module).update(__builtins__=self._builtins, __package__=found.package, __file__=found.path.name)
        try:
            exec(self._codes[name], vars(module))
        except BaseException:
            self._modules.pop(name, None)
            raise

    def _load(self, name: str, is_optional: bool = False) -> Any:
        package, _, stem = name.rpartition(".")
        top, found = name.partition(".")[0], self._files.modules.get(name)
        if name in self._modules:
            return self._modules[name]
        if top in self._files.modules and top != BOARD_MODULE:
            parent = self._load(package) if package else None
            if isinstance(parent, Inert) or (found and found.source is None):
                self._modules[name] = Inert(self.stand_ins)
            elif not found:
                raise ImportError(f"{package} has no {stem}")
            elif name not in self._modules:  # its package may have imported it
                self._run(ModuleType(name))
            if parent is not None:
                setattr(parent, stem, self._modules[name])
            return self._modules[name]
        if _usual_name(top) in self._library and not package:
            if top == "network":
                self.stand_ins.inert(top)
            return self._library[_usual_name(top)]
        if top in _FIRMWARE or _usual_name(top) in _ALIKE.split():
            return importlib.import_module(_usual_name(top) + name.removeprefix(top))
        if _usual_name(top) in self._library:
            raise ImportError(f"{package} has no {stem}")
        if self._files.could_hold(top):
            raise ImportError(f'the build cannot tell that {top} is imported. Name it, as in __import__("{top}")')
        if is_optional and _usual_name(top) not in (*BUILT_IN, *_FROZEN):
            raise ImportError(f"no module named {name!r}")  # the code has its own way to do without
        return self.stand_ins.inert(top)

    def _import(self, name: str, scope: Any = None, _: Any = None, names: Any = (), level: int = 0) -> Any:
        asker = sys._getframe(1)
        if isinstance(names, list) and not names:  # CPython itself wants a module, as `datetime` does `time`
            return builtins.__import__(name, scope, None, names, level)
        name = resolve_name("." * level + name, (scope or asker.f_globals).get("__package__"))
        here = (asker.f_globals.get("__name__"), name)
        is_optional = any(one.is_optional for by, one in self._files.imports if (by.name, one.module) == here)
        module = self._load(name, is_optional)
        for member in names or ():
            if f"{name}.{member}" in self._files.modules and member not in vars(module):
                self._load(f"{name}.{member}")
        if names and "*" in names and (isinstance(module, Inert) or module in self._library.values()):
            return self._starred(module, asker.f_globals["__name__"])
        return module if names else self._load(name.partition(".")[0])

    def _starred(self, module: Any, importer: str) -> ModuleType:
        """What `import *` gets. Nothing tells a stand-in's names, so it has each that the importer never defines."""
        members = {name: member for name, member in vars(module).items() if not name.startswith("_")}
        if isinstance(module, Inert) or module is self._library["machine"]:
            tree, known = self._files.modules[importer].tree(), {*self._builtins, *vars(self._modules[importer])}
            for node in ast.walk(tree):
                is_stored = isinstance(getattr(node, "ctx", None), ast.Store)
                known |= {getattr(node, key, "") or "" for key in ("name", "asname", "arg", *["id"] * is_stored)}
            used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
            members |= {name: self.stand_ins.inert(name) for name in sorted(used - known - members.keys())}
        return self._module("*", members)
