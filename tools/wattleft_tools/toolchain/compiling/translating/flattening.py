"""Rewrite a function so that it knows of no parts: a field becomes a word, and a method a function.

A part, or an array in one, becomes its address: the index of its first word.
"""

import ast
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from wattleft_tools.toolchain.compiling.translating import syntax
from wattleft_tools.toolchain.compiling.translating.layout import Field, Layout, Part, assignments
from wattleft_tools.toolchain.compiling.translating.syntax import GROWN, WORDS, Untranslatable, annotation, assign, call, load

# Gives the flat name of a part's method, or of a function, and has it flattened in its turn.
Request = Callable[[ast.FunctionDef, Part | None], str]


@dataclass(frozen=True)
class _Place:
    """What an expression stands for, where that is not a value."""

    field: Field
    address: ast.expr
    writable: bool = False


def _word(address: ast.expr, context: ast.expr_context) -> ast.Subscript:
    return ast.Subscript(load(WORDS), address, context)


class Flattener(ast.NodeTransformer):
    """For one function."""

    def __init__(self, layout: Layout, functions: dict[str, ast.FunctionDef], request: Request) -> None:
        self._layout, self._functions, self._request = layout, functions, request
        self._places: dict[str, _Place] = {}
        self._owner: Part | None = None
        self.loosely_called: set[str] = set()  # the functions that must keep their parameters
        self._unset: set[str] = set()  # the fields that `__init__` has yet to declare

    def flatten(self, node: ast.FunctionDef, owner: Part | None) -> tuple[list[ast.arg], list[ast.stmt]]:
        """The parameters that are left, and the body."""
        self._owner, parameters = owner, []
        self._unset = set(owner.fields) if owner and node.name == "__init__" else set()
        for argument in node.args.args:
            is_self = owner is not None and argument.arg == "self"
            kind = owner.node.name if owner and is_self else annotation(argument.annotation)
            if kind in self._layout.holders and is_self:
                self._places["self"] = _Place(Field("part", part=kind), ast.Constant(0))
            if kind not in self._layout.parts:
                parameters.append(argument)
                continue
            self._places[argument.arg] = self._instance(kind, load(argument.arg), is_self)
            if self._layout.parts[kind].address is None:
                parameters.append(ast.arg(argument.arg, load("int")))
        body: list[ast.stmt] = []
        for statement in syntax.code(node):
            body += self._declare(statement) if self._unset else self._statements(statement)
        return parameters, body

    def _statements(self, statement: ast.stmt) -> list[ast.stmt]:
        changed = self.visit(statement)
        return [ast.copy_location(one, statement) for one in (changed if isinstance(changed, list) else [changed])]

    def _part(self, name: str) -> Part:
        return self._layout.parts.get(name) or self._layout.holders[name]

    def _instance(self, part: str, address: ast.expr, writable: bool = False) -> _Place:
        known = self._layout.parts[part].address
        return _Place(Field("part", part=part), address if known is None else ast.Constant(known), writable)

    def _place(self, node: ast.expr) -> _Place | None:
        match node:
            case ast.Name(name):
                return self._places.get(name)
            case ast.Attribute(value, name) if (outer := self._place(value)) and outer.field.kind == "part":
                part = self._part(outer.field.part)
                if name in part.fields:
                    return self._inside(outer, name, node)
                if part.node.name in self._layout.holders:
                    return None
                if name not in part.methods or "property" not in syntax.marks(part.methods[name]):
                    raise Untranslatable(node, f"{part.node.name} has no field {name}. Its __init__ must set each.")
                return self._returned(ast.copy_location(ast.Call(node, [], []), node))
            case ast.Subscript(value, index) if (outer := self._place(value)) and outer.field.kind != "buffer":
                if outer.field.kind not in ("words", "parts") or isinstance(index, ast.Slice):
                    raise Untranslatable(node, "Only one item of a part's array or list can be taken.")
                return self._item(outer, self.visit(index), node)
            case ast.Call():
                return self._returned(node)
        return None

    def _item(self, outer: _Place, index: ast.expr, node: ast.expr) -> _Place:
        field, count = outer.field, outer.field.count
        if count and not -count <= (syntax.number(index) or 0) < count:
            raise Untranslatable(node, "This index is past the end.")
        if count:
            index = syntax.fold(call(syntax.ITEM, index, ast.Constant(count)))
        if field.kind == "words":
            return _Place(Field("word"), syntax.plus(outer.address, index), outer.writable)
        offset = syntax.fold(ast.BinOp(index, ast.Mult(), ast.Constant(self._part(field.part).size)))
        if not count:
            words = ast.BinOp(_word(ast.Constant(field.offset), ast.Load()), ast.Sub(), outer.address)
            offset = call(syntax.ITEM, offset, words)
        return self._instance(field.part, syntax.plus(outer.address, offset))

    def _inside(self, outer: _Place, name: str, node: ast.expr) -> _Place:
        field = self._part(outer.field.part).fields[name]
        address = syntax.plus(outer.address, field.offset)
        if field.kind == "link" and self._layout.parts[field.part].address is None:
            raise Untranslatable(
                node, f"There is not exactly one {field.part}, so pass it to the method that needs it."
            )
        if field.kind in ("part", "link"):  # a part with no methods is a plain record, which its owner fills in
            is_record = field.kind == "part" and self._part(field.part).methods.keys() <= {"__init__"}
            return self._instance(field.part, address, outer.writable and is_record)
        if field.kind == "parts" and field.count is None:
            return _Place(replace(field, offset=syntax.number(address) or 0), ast.Constant(self._layout.list_start))
        return _Place(field, load(field.part) if field.kind == "buffer" else address, outer.writable)

    def _callee(self, node: ast.Call) -> tuple[ast.FunctionDef, _Place | None] | None:
        if isinstance(node.func, ast.Name) and node.func.id in self._functions:
            return self._functions[node.func.id], None
        if isinstance(node.func, ast.Attribute) and (owner := self._place(node.func.value)):
            if owner.field.kind == "part" and owner.field.part in self._layout.holders:
                return None
            if owner.field.kind != "part" or node.func.attr not in self._part(owner.field.part).methods:
                raise Untranslatable(node, f"{ast.unparse(node.func)} is no method of a part.")
            return self._part(owner.field.part).methods[node.func.attr], owner
        return None

    def _returned(self, node: ast.Call) -> _Place | None:
        callee = self._callee(node)
        if callee and (kind := annotation(callee[0].returns)) in self._layout.parts:
            if self._layout.parts[kind].address is not None:  # the call would be lost, with all that it does
                raise Untranslatable(node, f"There is only one {kind}, so name it instead of returning it.")
            return self._instance(kind, self._call(node, *callee))
        return None

    def _call(self, node: ast.Call, callee: ast.FunctionDef, owner: _Place | None) -> ast.Call:
        part = self._part(owner.field.part) if owner else None
        kinds = [annotation(argument.annotation) for argument in callee.args.args[bool(owner) :]]
        is_plain = not node.keywords and not any(isinstance(argument, ast.Starred) for argument in node.args)
        defaults = callee.args.defaults[::-1][: max(len(kinds) - len(node.args), 0)][::-1]
        given = node.args + [one for one in defaults if syntax.number(one) is not None]
        if not (is_plain and len(given) == len(kinds)):
            if owner or self._layout.parts.keys() & kinds:
                raise Untranslatable(node, f"Give {callee.name} each of its arguments, in order and without names.")
            self.loosely_called.add(callee.name)
            return ast.Call(node.func, [*map(self.visit, node.args)], [*map(self.visit, node.keywords)])
        arguments = [owner.address] if owner and part and part.address is None else []
        for kind, argument in zip(kinds, given, strict=True):
            if kind not in self._layout.parts:
                arguments.append(self.visit(argument))
            elif not (place := self._place(argument)) or (place.field.kind, place.field.part) != ("part", kind):
                raise Untranslatable(argument, f"{callee.name} needs a {kind} here.")
            elif self._layout.parts[kind].address is None:
                arguments.append(place.address)
        return ast.copy_location(call(self._request(callee, part), *arguments), node)

    def _value(self, node: Any) -> Any:
        place = self._place(node)
        if place is None or (isinstance(node, ast.Name) and place.field.part in self._layout.holders):
            if isinstance(node, ast.Attribute) and (callee := self._callee(read := ast.Call(node, [], []))):
                return self._call(ast.copy_location(read, node), *callee)
            if isinstance(node, ast.Call) and (callee := self._callee(node)):
                return self._call(node, *callee)
            if isinstance(node, ast.Name) and node.id in self._layout.parts:
                raise Untranslatable(node, f"A {node.id} can only be made for an attribute, in an __init__.")
            return self.generic_visit(node)
        is_store = isinstance(getattr(node, "ctx", None), ast.Store)
        if place.field.kind == "buffer" and not is_store:
            return ast.copy_location(place.address, node)
        if place.field.kind != "word":
            raise Untranslatable(node, f"{ast.unparse(node)} is no integer. Only its fields or items can be used so.")
        if is_store and not place.writable:
            raise Untranslatable(node, f"Only its own part may write {ast.unparse(node)}. Give that part a method.")
        return ast.copy_location(_word(place.address, node.ctx), node)

    visit_Name = visit_Attribute = visit_Subscript = visit_Call = _value

    def visit_Return(self, node: ast.Return) -> ast.AST:
        place = node.value and self._place(node.value)
        is_part = place and place.field.kind == "part" and place.field.part in self._layout.parts
        return ast.copy_location(ast.Return(place.address), node) if place and is_part else self.generic_visit(node)

    def visit_For(self, node: ast.For) -> ast.AST:
        place = self._place(node.iter)
        if not place or place.field.kind != "parts" or not isinstance(node.target, ast.Name):
            return self.generic_visit(node)
        stride, count = self._part(place.field.part).size, place.field.count
        end = (
            syntax.plus(place.address, stride * count) if count else _word(ast.Constant(place.field.offset), ast.Load())
        )
        self._places[node.target.id] = self._instance(place.field.part, load(node.target.id))
        node.iter = call("range", place.address, end, ast.Constant(stride))
        node.body = [one for statement in node.body for one in self._statements(statement)]
        return node

    def visit_Assign(self, node: ast.Assign | ast.AnnAssign) -> Any:
        """A local may stand for a part, an array or a buffer."""
        pairs, kept = assignments(node), []
        places = [self._place(value) if isinstance(target, ast.Name) else None for target, value in pairs]
        if not any(place and place.field.kind != "word" for place in places):
            targets: list[ast.expr] = [node.target] if isinstance(node, ast.AnnAssign) else node.targets
            return self.generic_visit(ast.copy_location(ast.Assign(targets, node.value), node)) if node.value else []
        for (target, value), place in zip(pairs, places, strict=True):
            if not place or place.field.kind == "word" or not isinstance(target, ast.Name):
                kept.append((self.visit(target), self.visit(value)))
                continue
            is_fixed = place.field.kind in ("buffer", "parts") or (
                place.field.kind == "part" and self._part(place.field.part).address is not None
            )
            new, old = place if is_fixed else replace(place, address=load(target.id)), self._places.get(target.id)
            if old and (old.field, ast.dump(old.address)) != (new.field, ast.dump(new.address)):
                raise Untranslatable(node, f"{target.id} already stands for something else.")
            self._places[target.id] = replace(new, writable=new.writable and (old is None or old.writable))
            kept += [] if is_fixed else [(target, place.address)]
        if len(kept) > 1:
            targets, values = map(list, zip(*kept, strict=True))
            kept = [(ast.Tuple(targets, ast.Store()), ast.Tuple(values, ast.Load()))]
        return [ast.copy_location(assign(*pair), node) for pair in kept] or ast.copy_location(ast.Pass(), node)

    visit_AnnAssign = visit_Assign

    def _declare(self, statement: ast.stmt) -> list[ast.stmt]:
        """A statement of an `__init__`, which may make fields. Words start at 0."""
        pairs = assignments(statement)
        names = [getattr(target, "attr", "") for target, _ in pairs]
        if not self._unset.intersection(names) or not self._owner:
            return self._statements(statement)
        made: list[ast.stmt] = []
        if self._owner.node.name in self._layout.holders and len(self._unset) == len(self._owner.fields):
            made += ast.parse(f"{WORDS} = {GROWN}((), {self._owner.size})").body
        for name, (target, value) in zip(names, pairs, strict=True):
            kind = self._owner.fields[name].kind if name in self._unset else None
            self._unset.discard(name)
            if kind is None or (kind == "word" and syntax.number(value) != 0):
                made += self._statements(ast.copy_location(assign(target, value), statement))
            elif kind == "buffer":
                made.append(assign(self._owner.fields[name].part, value))
            elif kind in ("part", "parts"):
                made += self._make(self._inside(self._places["self"], name, target), value)
        return [ast.copy_location(one, statement) for one in made]

    def _make(self, place: _Place, value: Any) -> list[ast.stmt]:
        part = self._part(place.field.part)
        if place.field.kind == "part":
            return [ast.Expr(self._call(value, part.methods["__init__"], place))]
        made: list[ast.stmt] = []
        if place.field.count is None:
            (count,) = value.generators[0].iter.args
            words = f"{part.size} * ({ast.unparse(self.visit(count))})"
            grow = f"{WORDS} = {GROWN}({WORDS}, {words})\n{WORDS}[{place.field.offset}] = len({WORDS})"
            made += ast.parse(grow).body
        if set(syntax.names(value.elt)).intersection(syntax.bound(value)):
            raise Untranslatable(value, "The parts of a list are all made alike.")
        one, each = (f"{syntax.OWN}{name}{len(self._places)}" for name in ("one", "each"))
        self._places[each] = place
        self.visit_For(loop := ast.For(ast.Name(one, ast.Store()), load(each), [], []))
        loop.body = self._make(self._places[one], value.elt)
        return [*made, loop]
