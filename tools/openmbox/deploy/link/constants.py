"""Turns constants into numbers, and removes what only the type checker reads."""

import ast
from collections.abc import Iterator, Mapping

# The compiler acts on these itself, in decorators and viper code.
COMPILER_NAMES = {"micropython", "ptr8", "ptr16", "ptr32"}


def inline_constants(trees: Mapping[str, ast.Module]) -> None:
    constants = _Constants(trees)
    for module, tree in trees.items():
        _Inliner(constants, module).visit(tree)
    for module, tree in trees.items():
        _drop_unused_imports(tree, constants.taken_from(module))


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

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST | None:
        if ast.unparse(node.body[-1]) == "raise NotImplementedError":
            return None  # it only documents an interface
        if not _is_viper(node):
            node.returns = None
            for argument in ast.walk(node.args):
                if isinstance(argument, ast.arg):
                    argument.annotation = None
        return self.generic_visit(node)


def _number(value: int | None) -> ast.expr | None:
    return None if value is None else ast.parse(str(value), mode="eval").body


def _names_needed(node: ast.AST, in_viper: bool = False) -> Iterator[str]:
    if isinstance(node, ast.Name) and not (in_viper and node.id in COMPILER_NAMES):
        yield node.id
    in_viper = in_viper or (isinstance(node, ast.FunctionDef) and _is_viper(node))
    for child in ast.iter_child_nodes(node):
        yield from _names_needed(child, in_viper)


def _drop_unused_imports(tree: ast.Module, passed_on: set[str]) -> None:
    needed = passed_on.union(_names_needed(tree))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            node.names = [alias for alias in node.names if (alias.asname or alias.name) in needed]
