"""The calls to `ar1` that a Lua script would make, worked out from its text.

Nothing is run: no file, program or device is reached. Constants, tables, loops and the script's own functions are
followed, and everything else is unknown. Where a condition is unknown, each branch is read in turn.
"""

import itertools
import re
from collections import ChainMap
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import tree_sitter_lua
from tree_sitter import Language, Node, Parser

from chirptrack.config.boards.ti import lua_values
from chirptrack.config.boards.ti.lua_values import UNKNOWN, is_same, truth
from chirptrack.errors import InputError

_MAX_STEPS = 200_000
_MAX_TURNS = 512  # of a loop that waits for something: as many as a chip has chirps
_LIBRARIES = ("ar1", "math", "table", "tonumber", "unpack", "ipairs", "pairs", "assert", "pcall")
_UNSET = object()

Scope = ChainMap[Any, Any]


class Call(NamedTuple):
    name: str
    arguments: list[Any]
    line: int
    branches: tuple[int, ...]
    """The undecided branches that it lies in, from the outermost."""


class _Library(NamedTuple):
    name: str


class _Function(NamedTuple):
    node: Node
    scope: Scope


class _Leave(Exception):
    """A return, with its values; or a break, with none."""


def calls_in(text: str, known: dict[str, Any]) -> list[Call]:
    """`known` gives the values of variables that the script would learn from the device."""
    # Studio's Lua lets a Windows path keep single backslashes, which later versions and the parser refuse.
    source = re.sub(r"""\\(\\|(?!["'\n]))""", "/", text).encode(errors="replace")
    node = root = Parser(Language(tree_sitter_lua.language())).parse(source).root_node
    if root.has_error:
        while inner := next((child for child in node.children if child.has_error), None):
            node = inner
        raise InputError(f"line {node.start_point[0] + 1} is not Lua: mend it, or give the capture's LogFile.txt")
    reader = _Reader(known)
    try:
        reader.call(_Function(root, ChainMap({name: _Library(name) for name in _LIBRARIES})), [], root)
    except RecursionError:
        raise InputError("the script nests too deep to read: give the capture's LogFile.txt") from None
    return reader.calls


def _text(node: Node) -> str:
    return (node.text or b"").decode(errors="replace")


def _parts(node: Node | None) -> list[Node]:
    return [child for child in node.named_children if child.type not in ("comment", "attribute")] if node else []


class _Reader:
    def __init__(self, known: dict[str, Any]) -> None:
        self.calls: list[Call] = []
        self._known, self._steps = known, 0
        self._branches: tuple[int, ...] = ()
        self._writes: list[tuple[dict[Any, Any], Any, Any]] = []
        """Each table, key and former value, to undo an undecided branch by."""
        self._early_results: list[list[Any]] = []
        """What the present function may have returned in such branches."""

    def call(self, function: Any, arguments: list[Any], node: Node) -> list[Any]:
        match function, arguments:
            case _Library("pcall"), [inner, *rest]:
                return [True, *self.call(inner, rest, node)]
            case _Library("table.insert"), [dict(table), value]:
                self._write(table, lua_values.binary("+", lua_values.unary("#", table), 1.0), value)
                return []
            case _Library(name), _ if name.startswith("ar1."):
                plain = [each if isinstance(each, float | str) else UNKNOWN for each in arguments]
                self.calls.append(Call(name.removeprefix("ar1."), plain, node.start_point[0] + 1, self._branches))
                return [0.0] if name.endswith(("Config", "_mult")) else [0.0, UNKNOWN]  # the status is success
            case _Library(name), _:
                self._spend(sum(len(each) for each in arguments if isinstance(each, dict)))
                return lua_values.library_call(name, arguments)
            case _Function(), _:
                return self._call_own(function, arguments)
        return [UNKNOWN]

    def _call_own(self, function: _Function, arguments: list[Any]) -> list[Any]:
        node, outer_results, self._early_results = function.node, self._early_results, []
        names = [_text(each) for each in _parts(node.child_by_field_name("parameters"))]
        own = dict(zip(names, itertools.chain(arguments, itertools.repeat(None)), strict=False))
        own["..."] = arguments[max(len(names) - 1, 0) :]
        results: list[Any] = []
        try:
            self._block(node if node.type == "chunk" else node.child_by_field_name("body"), function.scope, own)
        except _Leave as leave:
            results = leave.args[0] if leave.args else []
        is_sure = all(len(each) == len(results) and all(map(is_same, each, results)) for each in self._early_results)
        self._early_results = outer_results
        return results if is_sure else [UNKNOWN]

    def _spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > _MAX_STEPS:
            raise InputError("the script's loops are too long to read: give the capture's LogFile.txt")

    def _block(self, block: Node | None, outer: Scope, own: dict[Any, Any] | None = None) -> None:
        scope = outer.new_child(own or {})
        self._spend(1)
        for node in _parts(block):
            self._spend(1)
            self._statement(node, scope)

    def _statement(self, node: Node, scope: Scope) -> None:
        field = node.child_by_field_name
        match node.type, _parts(node):
            case "variable_declaration", [inner]:
                names, *given = _parts(inner) if inner.type == "assignment_statement" else [inner]
                values = itertools.chain(self._values(given[0], scope) if given else [], itertools.repeat(None))
                for name, value in zip(_parts(names), values, strict=False):
                    scope[_text(name)] = self._or_known(_text(name), value)
            case "assignment_statement", [targets, given]:
                values = itertools.chain(self._values(given, scope), itertools.repeat(UNKNOWN))
                for target, value in zip(_parts(targets), values, strict=False):
                    self._write(*self._place(target, scope), value)
            case "function_declaration", [name, *_]:
                if node.children[0].type == "local":
                    scope[_text(name)] = None
                self._write(*self._place(name, scope), _Function(node, scope))
            case "function_call", _:
                self._results(node, scope)
            case "do_statement", _:
                self._block(field("body"), scope)
            case "if_statement", _:
                self._choose(node, scope)
            case (("for_statement" | "while_statement" | "repeat_statement"), _):
                self._loop(node, scope)
            case "return_statement", given:
                raise _Leave(self._values(given[0], scope) if given else [])
            case "break_statement", _:
                raise _Leave

    def _choose(self, node: Node, scope: Scope) -> None:
        possible: list[Node | None] = []
        for clause in (node, *node.children_by_field_name("alternative")):
            condition = clause.child_by_field_name("condition")
            holds = condition is None or truth(self._value(condition, scope))
            if holds is not False:
                possible.append(clause.child_by_field_name("consequence" if condition else "body"))
            if holds:
                break
        else:
            possible.append(None)
        if len(possible) == 1:
            self._block(possible[0], scope)
        else:
            self._read_each(possible, scope)

    def _read_each(self, blocks: list[Node | None], scope: Scope) -> None:
        """Afterwards, a variable is known only if all the branches that give it a value agree."""
        outer, changes = self._branches, []
        for block in blocks:
            self._branches, mark = (*outer, self._steps), len(self._writes)
            try:
                self._block(block, scope)
            except _Leave as leave:
                self._early_results += leave.args
            changes.append({(id(table), key): (table, key, table[key]) for table, key, _ in self._writes[mark:]})
            while len(self._writes) > mark:
                table, key, former = self._writes.pop()
                table[key] = former
                if former is _UNSET:
                    del table[key]
        self._branches = outer
        for place, (table, key, value) in ChainMap(*changes).items():
            values = [each[place][2] if place in each else table.get(key, value) for each in changes]
            self._write(table, key, value if all(is_same(value, each) for each in values) else UNKNOWN)

    def _loop(self, node: Node, scope: Scope) -> None:
        body = node.child_by_field_name("body")
        try:
            for own in self._turns(node, scope):
                if UNKNOWN in own.values():  # so is the number of turns
                    return self._read_each([body, None], scope.new_child(own))
                self._block(body, scope, own)
        except _Leave as leave:
            if leave.args:
                raise

    def _turns(self, node: Node, scope: Scope) -> Iterator[dict[Any, Any]]:
        """The loop's own variables in each turn."""
        clause, condition = node.child_by_field_name("clause"), node.child_by_field_name("condition")
        if condition is not None:
            goes_on = node.type == "while_statement"
            yield from [] if goes_on else [{}]
            for _ in range(1 if condition.type in ("true", "false", "number") else _MAX_TURNS):
                if (holds := truth(self._value(condition, scope))) is not None and holds != goes_on:
                    return
                yield {None: UNKNOWN} if holds is None else {}
        elif clause is not None and clause.type == "for_numeric_clause":
            name, *limits = _parts(clause)
            value, last, step = [*(self._value(each, scope) for each in limits), 1.0][:3]
            if not all(isinstance(each, float) for each in (value, last, step)):
                yield {_text(name): UNKNOWN}
            while (last - value) * step >= 0:
                yield {_text(name): value}
                value += step
        else:
            names, given = _parts(clause)
            rows = [*self._values(given, scope), UNKNOWN][0]
            for row in rows if isinstance(rows, list) else [[UNKNOWN] * len(_parts(names))]:
                yield dict(zip(map(_text, _parts(names)), row, strict=False))

    def _or_known(self, key: Any, value: Any) -> Any:
        return self._known.get(key, value) if value is UNKNOWN else value

    def _write(self, table: dict[Any, Any], key: Any, value: Any) -> None:
        if self._branches:
            self._writes.append((table, key, table.get(key, _UNSET)))
        table[key] = self._or_known(key, value)

    def _place(self, node: Node, scope: Scope) -> tuple[Any, Any]:
        """The table that holds a variable or a field, and its key there."""
        if node.type == "identifier":
            return next((each for each in scope.maps if _text(node) in each), scope.maps[-1]), _text(node)
        owner, key = _parts(node)
        table = self._value(owner, scope)
        name = self._key(key, scope) if node.type == "bracket_index_expression" else _text(key)
        if isinstance(table, _Library):
            return {name: _Library(f"{table.name}.{name}")}, name
        return table if isinstance(table, dict) else {UNKNOWN: UNKNOWN}, name

    def _key(self, node: Node, scope: Scope) -> Any:
        return key if isinstance(key := self._value(node, scope), float | str) else UNKNOWN

    def _values(self, node: Node | Iterable[Node], scope: Scope) -> list[Any]:
        """Of a list of expressions, only the last of which may give several."""
        nodes = _parts(node) if isinstance(node, Node) else list(node)
        if nodes and nodes[-1].type in ("function_call", "vararg_expression"):
            return [*(self._value(each, scope) for each in nodes[:-1]), *self._results(nodes[-1], scope)]
        return [self._value(each, scope) for each in nodes]

    def _results(self, node: Node, scope: Scope) -> list[Any]:
        if node.type == "vararg_expression":
            return scope["..."]
        name, given = _parts(node)
        function, arguments = self._value(name, scope), self._values(given, scope)
        self._spend(len(arguments))
        return [UNKNOWN] if name.type == "method_index_expression" else self.call(function, arguments, node)

    def _value(self, node: Node, scope: Scope) -> Any:
        self._spend(1)
        match node.type, _parts(node):
            case "number", _:
                return lua_values.number(_text(node))
            case "string", content:
                return "".join(map(_text, content))
            case (("true" | "false" | "nil"), _):
                return {"true": True, "false": False}.get(node.type)
            case "identifier", _:  # another script may have set it
                return self._or_known(_text(node), scope.get(_text(node), UNKNOWN))
            case (("dot_index_expression" | "bracket_index_expression"), _):
                table, key = self._place(node, scope)
                return UNKNOWN if UNKNOWN in table or key is UNKNOWN else table.get(key)
            case "parenthesized_expression", [inner]:
                return self._value(inner, scope)
            case (("function_call" | "vararg_expression"), _):
                return [*self._results(node, scope), None][0]
            case "function_definition", _:
                return _Function(node, scope)
            case "table_constructor", fields:
                return self._table(fields, scope)
            case "unary_expression", [operand]:
                return lua_values.unary(node.children[0].type, self._value(operand, scope))
            case "binary_expression", [left, right]:
                sign, first = next(each.type for each in node.children if not each.is_named), self._value(left, scope)
                if sign not in ("and", "or"):
                    return lua_values.binary(sign, first, self._value(right, scope))
                return self._value(right, scope) if truth(first) == (sign == "and") else first
        return UNKNOWN

    def _table(self, fields: list[Node], scope: Scope) -> dict[Any, Any]:
        in_order = self._values((parts[0] for field in fields if len(parts := _parts(field)) == 1), scope)
        table: dict[Any, Any] = {float(number): value for number, value in enumerate(in_order, 1)}
        for field in fields:
            if len(parts := _parts(field)) == 2:
                key = self._key(parts[0], scope) if field.children[0].type == "[" else _text(parts[0])
                table[key] = self._value(parts[1], scope)
        return table
