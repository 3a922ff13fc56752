"""From a translated module to an object file, for any processor. Only this needs llvmlite."""

import ast
from pathlib import Path
from typing import Any, NamedTuple

from wattleft_tools.toolchain.compiling.translating import llvm, output, syntax
from wattleft_tools.toolchain.compiling.translating.function import Function
from wattleft_tools.toolchain.compiling.translating.program import Program


class Target(NamedTuple):
    triple: str  # empty for this computer
    bits: int
    core: str = ""
    features: str = ""
    divides: bool = True


HOST = Target("", 64)
TARGETS = {
    "armv6m": Target("thumbv6m-none-eabi", 32, "cortex-m0", divides=False),
    **dict.fromkeys(("armv7m", "armv7em", "armv7emsp", "armv7emdp"), Target("thumbv7m-none-eabi", 32, "cortex-m3")),
    "rv32imc": Target("riscv32-none-elf", 32, "", "+m,+c"),
    "x64": Target("x86_64-none-elf", 64, "", "-sse"),
}
_OPTIONS = (
    *("-replexitval=never", "-unroll-runtime=false"),  # each may call on a C library to count a loop
    *("-unroll-partial-threshold=0", "-jump-threading-threshold=0"),  # each copies code, for next to no speed
)
_MANY_CALLS, _SMALL = 20, 40  # not even a busy function gets a copy of one with so many calls and more syntax nodes


def machine(target: Target) -> Any:
    """Raises ImportError, OSError or RuntimeError where llvmlite is missing, or lacks that processor."""
    import llvmlite.binding as binding

    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    found = binding.Target.from_triple(target.triple or binding.get_process_triple())
    if target is HOST:
        binding.check_jit_execution()
        return found.create_target_machine(opt=2, jit=True)
    return found.create_target_machine(target.core, target.features, reloc="pic", codemodel="small")


def obstacle(target: Target | None) -> str | None:
    """Why this computer cannot make machine code for it, if it cannot."""
    try:
        return None if target and machine(target) else "LLVM has no code generator for it here"
    except (ImportError, OSError, RuntimeError) as error:
        return "llvmlite is not installed" if isinstance(error, ImportError) else f"llvmlite cannot run here ({error})"


class _RuntimeWriter(llvm.Writer):
    """Checks nothing, and knows the compiler's own functions."""

    def _operation(self, left: str, op: ast.operator, operand: ast.expr, whole: ast.AST) -> str:
        return self._new(f"{llvm.OPERATIONS[type(op)]} {self._word} {left}, {self._value(operand)}")

    def _call(self, node: ast.Call, name: str, is_wanted: bool) -> str:
        word, given = self._word, [self._value(one) for one in node.args]
        if name == "scratch":
            self._lines.insert(0, f"%stack.{(serial := next(self._serials))} = alloca [{given[0]} x {word}]")
            return self._new(f"ptrtoint ptr %stack.{serial} to {word}")
        if name == "is_below":
            return self._compare(given[0], "ult", given[1])
        if name == "invoke":
            return self._called(self._new(f"inttoptr {word} {given[0]} to ptr"), given[1:])
        if name == "unreachable":
            self._lines += ["unreachable", f"{self._labels(1)[0]}:"]
        elif name == "poke":
            self._store(self._item(given[0], given[1], word), given[2])
        elif name.startswith("peek"):
            return self._load(self._item(given[0], given[1], "i16" if name == "peek16" else word))
        else:
            return self._called(f'@"{name}"', given)
        return "0"

    def _called(self, callee: str, values: list[str]) -> str:
        return self._new(f"call {self._word} {callee}({self._typed(values)})")


def _runtime(target: Target, entries: list[Function], shortcut: bool) -> str:
    tree, dispatch = ast.parse(Path(__file__).with_name("runtime.py").read_text(encoding="utf-8")), ""
    for number, entry in enumerate(entries):
        given = enumerate(entry.parameters, 1 + max(len(entry.shared), 1))
        taken = [f"slot(w, {k})" if one in entry.buffers else f"peek(frame, {2 * k})" for k, one in given]
        test = f"entry == {number}" if entry is not entries[-1] else "True"
        dispatch += f"  if {test}: return {llvm.FLAT}{entry.name}({', '.join(['w', *taken])})\n"
    values: Any = {}
    exec(ast.unparse(ast.Module([node for node in tree.body if not isinstance(node, ast.FunctionDef)], [])), values)
    values |= {"BITS": target.bits, "ON_BOARD": target is not HOST, "DIVIDES": target.divides}
    values |= {"SLOTS": output.MOST_ARGUMENTS + 2, "SHORTCUT": shortcut and output.selector(entries[0], 0)}
    values |= {"SHARED": len(entries[0].shared)}

    def known(node: Any) -> Any:
        return ast.Constant(values[node.id]) if getattr(node, "id", "").isupper() else syntax.fold(node)

    tree.body += ast.parse(f"def dispatch(w, frame, entry):\n{dispatch}  return 0").body
    nodes = syntax.rewrite([node for node in tree.body if isinstance(node, ast.FunctionDef)], known)
    functions = (Function(one.name, one, False, syntax.bound(one.args), body=syntax.code(one)) for one in nodes)
    return "".join(_RuntimeWriter(one, target.bits).definition(one.name, []) for one in functions)


def object_file(program: Program, entries: list[Function], target: Target, shortcut: bool = False) -> bytes:
    """A board calls `run`, and a host `enter`. A board's code is made small, but for busy functions."""
    import llvmlite.binding as binding

    functions = program.reached(entries)
    text = _runtime(target, entries, shortcut) + "".join(one.assembly for one in functions) + llvm.METADATA
    # With `minsize` LLVM keeps callees' addresses among the code, where execute-only code may not read them.
    small = "" if target is HOST else "optsize" if "execute-only" in target.features else "minsize optsize"
    for number, wish in enumerate((small, "")):
        text += f'attributes #{number} = {{ {wish} nounwind "no-builtins" "no-jump-tables"="true" }}\n'
    for option in _OPTIONS:
        binding.set_option("", option)
    made_for, module = machine(target), binding.parse_assembly(text)
    module.triple, module.data_layout = made_for.triple, str(made_for.target_data)
    for name in ("item", "bits", "slot"):  # most of these checks then vanish
        module.get_function(name).add_function_attribute("alwaysinline")
    for one in functions:
        if target is not HOST and program.sites[one.name] >= _MANY_CALLS and syntax.size(one.body) > _SMALL:
            module.get_function(llvm.FLAT + one.name).add_function_attribute("noinline")
    module.get_function("enter" if target is HOST else "run").linkage = "external"
    division = module.get_function("__udivsi3")
    division.linkage = "internal" if target.divides else "external"  # nothing calls it yet, so it would be dropped
    module.verify()
    builder = binding.create_pass_builder(made_for, binding.create_pipeline_tuning_options(speed_level=2))
    builder.getModulePassManager().run(module, builder)
    if not target.divides:
        division.linkage = "internal"  # or a call to it would need a relocation
    return made_for.emit_object(module)
