"""Rewrites the firmware's source so that it fits a board's heap, where every name and import costs RAM.

Constants become numbers, what only the type checker reads goes, and private attributes share short
names. Every statement keeps its line, so a traceback still points into the real source.
"""

import ast
from collections.abc import Iterator, Mapping

from openmbox.deploy.short_names import shorten_private_attributes

# The compiler acts on these itself, in decorators and viper code.
_COMPILER_NAMES = {"micropython", "ptr8", "ptr16", "ptr32", "uint"}
_BLOCKS = ("body", "handlers", "orelse", "finalbody")


def link(sources: Mapping[str, str]) -> dict[str, str]:
    """Both are keyed by path, such as "mbox/compat.py". Programs that use the package may be included."""
    trees = {_module_name(path): ast.parse(source, path) for path, source in sources.items()}
    constants = _Constants(trees)
    shorten_private_attributes(trees)
    for name, tree in trees.items():
        _Inliner(constants, name).visit(tree)
    for path in sources:
        if not path.endswith("__init__.py"):
            _drop_unused_imports(trees[_module_name(path)], constants.taken_from(_module_name(path)))
    return {path: _lay_out(trees[_module_name(path)]) for path in sources}


def _module_name(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _constant_definition(node: ast.AST) -> tuple[str, ast.expr] | None:
    match node:
        case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"), [value])):
            return name, value
    return None


def _is_viper(function: ast.FunctionDef) -> bool:
    return any(ast.unparse(decorator) == "micropython.viper" for decorator in function.decorator_list)


class _Constants:
    """Finds the value of a name in a module, following its imports."""

    def __init__(self, trees: Mapping[str, ast.Module]) -> None:
        self._definitions = {
            (module, found[0]): found[1]
            for module, tree in trees.items()
            for found in map(_constant_definition, tree.body)
            if found
        }
        self._imports = {
            (module, alias.asname or alias.name): (node.module or "", alias.name)
            for module, tree in trees.items()
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        }

    def value(self, module: str, name: str) -> int | None:
        if expression := self._definitions.get((module, name)):
            names = {n.id: self.value(module, n.id) for n in ast.walk(expression) if isinstance(n, ast.Name)}
            return int(eval(ast.unparse(expression), {}, names))  # arithmetic from our own source
        return self.value(*self._imports[module, name]) if (module, name) in self._imports else None

    def taken_from(self, module: str) -> set[str]:
        return {name for source, name in self._imports.values() if source == module}

    def attribute(self, module: str, owner: str, name: str) -> int | None:
        imported = self._imports.get((module, owner))
        return self.value(".".join(imported), name) if imported else None


class _Inliner(ast.NodeTransformer):
    def __init__(self, constants: _Constants, module: str) -> None:
        self._constants = constants
        self._module = module
        self._keeps_constants = False

    def visit_Module(self, node: ast.Module) -> ast.AST:
        # A module of constants alone costs nothing until the REPL loads it to name a value.
        self._keeps_constants = not any(isinstance(n, ast.FunctionDef | ast.ClassDef) for n in node.body)
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return _number(self._constants.value(self._module, node.id)) or node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        owner = node.value.id if isinstance(node.value, ast.Name) else ""
        return _number(self._constants.attribute(self._module, owner, node.attr)) or self.generic_visit(node)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | None:
        node.names = [a for a in node.names if self._constants.value(node.module or "", a.name) is None]
        return node if node.names else None

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        if definition := _constant_definition(node):
            node.value = self.visit(definition[1])
            return node if self._keeps_constants else None
        if getattr(node.targets[0], "id", "") in ("TYPE_CHECKING", "__all__"):
            return None
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        return node.value and ast.copy_location(ast.Assign([node.target], self.visit(node.value)), node)

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        self.generic_visit(node)
        known = {"TYPE_CHECKING": node.orelse, "ON_MICROPYTHON": node.body, "not ON_MICROPYTHON": node.orelse}
        return known.get(ast.unparse(node.test), node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        if not _is_viper(node):
            node.returns = None
            for argument in ast.walk(node.args):
                if isinstance(argument, ast.arg):
                    argument.annotation = None
        return self.generic_visit(node)


def _number(value: int | None) -> ast.expr | None:
    return None if value is None else ast.parse(str(value), mode="eval").body


def _names_needed(node: ast.AST, in_viper: bool = False) -> Iterator[str]:
    if isinstance(node, ast.Name) and not (in_viper and node.id in _COMPILER_NAMES):
        yield node.id
    in_viper = in_viper or (isinstance(node, ast.FunctionDef) and _is_viper(node))
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.Attribute) and child.attr == "native"):
            yield from _names_needed(child, in_viper)


def _drop_unused_imports(tree: ast.Module, passed_on: set[str]) -> None:
    needed = passed_on.union(_names_needed(tree))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            node.names = [alias for alias in node.names if (alias.asname or alias.name) in needed]


def _lay_out(tree: ast.Module) -> str:
    lines: list[str] = []

    def put(text: str, line_number: int, depth: int) -> None:
        lines.extend([""] * (line_number - 1 - len(lines)))
        lines.append(" " * depth + text)

    def put_block(statements: list[ast.stmt], depth: int) -> None:
        kept = [node for node in statements if not isinstance(node, ast.ImportFrom) or node.names]
        if not kept and depth:
            put("pass", 0, depth)
        for node in kept:
            put_statement(node, depth)

    def put_statement(node: ast.stmt | ast.ExceptHandler, depth: int, prefix: str = "") -> None:
        blocks = {field: getattr(node, field) for field in _BLOCKS if hasattr(node, field)}
        for field in blocks:
            setattr(node, field, [])
        *decorators, heading = ast.unparse(node).strip().splitlines()
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple) and len(node.value.elts) > 1:
            # MicroPython does `a, b = c, d` without allocating a tuple only when it has no brackets.
            value = ast.unparse(node.value)
            heading = heading.removesuffix(value) + value[1:-1]
        for decorator in decorators:
            put(decorator, node.lineno - len(decorators), depth)
        put(prefix + heading, node.lineno, depth)
        for field, block in blocks.items():
            if field == "handlers":
                for handler in block:
                    put_statement(handler, depth)
            elif field == "orelse" and isinstance(node, ast.If) and [type(n) for n in block] == [ast.If]:
                put_statement(block[0], depth, "el")
            elif field == "body" or block:
                if field != "body":
                    put("else:" if field == "orelse" else "finally:", 0, depth)
                put_block(block, depth + 1)

    put_block(tree.body, 0)
    return "\n".join(lines) + "\n"
