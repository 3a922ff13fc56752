"""Give each firmware module the gauge's constants that it uses. With --check, only say which are out of date.

Viper needs its offsets at compile time, and a `const` does not cross modules. So a constant is defined once, in the
module that owns it, and this script repeats its value wherever else it is named. A `const` takes no room on a board.
"""

import ast
import re
import sys
from pathlib import Path

LIBRARY = Path(__file__).resolve().parents[1] / "firmware/wattleft"

_HEADING = "# Constants of other modules. `make format` writes this block.\n"
_BLOCK = re.compile(re.escape(_HEADING) + r"(?:\w+ = const\(.*\)\n)*")
_CONSTANT = re.compile(r"_[A-Z][A-Z0-9_]*")


class Module:
    def __init__(self, path: Path) -> None:
        self.path, self.text = path, path.read_text(encoding="utf-8")
        tree = ast.parse(_BLOCK.sub("", self.text))
        names = [node for node in ast.walk(tree) if isinstance(node, ast.Name) and _CONSTANT.fullmatch(node.id)]
        bound = {node.id for node in names if isinstance(node.ctx, ast.Store)}
        bound |= {node.asname or node.name for node in ast.walk(tree) if isinstance(node, ast.alias)}
        self.borrowed = {node.id for node in names} - bound
        self.owned: dict[str, ast.expr] = {}
        for node in tree.body:
            match node:
                case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"), [value])):
                    self.owned[name] = value


def _owner(name: str, user: Module, owners: list[Module]) -> Module:
    found = [user] if name in user.owned else [module for module in owners if name in module.owned]
    if len(found) != 1:
        raise SystemExit(f"{user.path} uses {name}, which {len(found)} modules of the gauge define. One must.")
    return found[0]


def _value(name: str, user: Module, owners: list[Module]) -> int:
    owner = _owner(name, user, owners)
    expression = owner.owned[name]
    terms = {node.id: _value(node.id, owner, owners) for node in ast.walk(expression) if isinstance(node, ast.Name)}
    return int(eval(ast.unparse(expression), terms))


def _literal(value: int) -> str:
    return f"1 << {value.bit_length() - 1}" if value > 1024 and value.bit_count() == 1 else str(value)


def _updated(module: Module, owners: list[Module]) -> str:
    rows = sorted(
        (_owner(name, module, owners).path.name, _value(name, module, owners), name) for name in module.borrowed
    )
    if rows and _HEADING not in module.text:
        raise SystemExit(f"{module.path} uses {rows[0][2]}. Put this line below its imports:\n{_HEADING}")
    block = "".join(f"{name} = const({_literal(value)})\n" for _, value, name in rows)
    return _BLOCK.sub(_HEADING + block, module.text)


def main(library: Path, check: bool) -> None:
    modules = [Module(path) for path in sorted(library.rglob("*.py"))]
    owners = [module for module in modules if module.path.parent.name == "gauge"]
    stale = {module.path: text for module in modules if (text := _updated(module, owners)) != module.text}
    if check and stale:
        raise SystemExit(f"Run `make format`: constants are out of date in {', '.join(path.name for path in stale)}.")
    for path, text in stale.items():
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(LIBRARY, "--check" in sys.argv)
