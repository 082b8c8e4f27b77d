"""Private names. A board stores each name once, so unrelated classes and functions can share short ones."""

import ast
import itertools
from collections import Counter
from collections.abc import Mapping

Trees = Mapping[str, ast.Module]
_TYPED_AT_THE_REPL = "mbox.console"


def _nodes(trees: Trees) -> list[ast.AST]:
    return [node for tree in trees.values() for node in ast.walk(tree)]


def _strings(nodes: list[ast.AST]) -> set[str]:
    return {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}


def _is_private(name: str) -> bool:
    return name[0] == "_" and name[1:2] != "_"


def _lineages(nodes: list[ast.AST]) -> list[list[ast.ClassDef]]:
    """Each class, followed by every class that has the name of one of its ancestors."""
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]

    def lineage(definition: ast.ClassDef) -> list[ast.ClassDef]:
        bases = {ast.unparse(base).rpartition(".")[2] for base in definition.bases} - {definition.name}
        return [definition, *(each for other in classes if other.name in bases for each in lineage(other))]

    return [lineage(definition) for definition in classes]


def _own_attribute(node: ast.AST) -> str:
    match node:
        case ast.Attribute(ast.Name("self"), name):
            return name
    return ""


def call_private_methods_directly(trees: Trees) -> None:
    """Make `self._step()` a plain function call. Finding a method of a large object takes 20 us."""
    nodes = _nodes(trees)
    reached_otherwise = _strings(nodes)
    reached_otherwise |= {n.attr for n in nodes if isinstance(n, ast.Attribute) and not _own_attribute(n)}
    lineages = _lineages(nodes)
    for definition, *_ in lineages:
        relatives = {other for lineage in lineages if definition in lineage for other in lineage} - {
            definition
        }
        shared = {
            node.name if isinstance(node, ast.FunctionDef) else _own_attribute(node)
            for other in relatives
            for node in ast.walk(other)
        }
        inside = list(ast.walk(definition))
        uses = Counter(map(_own_attribute, inside))
        for method in [node for node in definition.body if isinstance(node, ast.FunctionDef)]:
            name = method.name
            if not _is_private(name) or name in shared | reached_otherwise:
                continue
            calls = [n for n in inside if isinstance(n, ast.Call) and _own_attribute(n.func) == name]
            if len(calls) == uses[name] and [argument.arg for argument in method.args.args[:1]] == ["self"]:
                method.name = f"{definition.name}.{name}"
                definition.body.insert(0, ast.Global([method.name]))
                for call in calls:
                    call.func, call.args = ast.Name(method.name, ast.Load()), [ast.Name("self"), *call.args]


def shorten_attributes(trees: Trees) -> None:
    nodes = _nodes(trees)
    spelled_out = _strings(nodes) | {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    spelled_out |= {node.id for node in nodes if isinstance(node, ast.Name)}
    families = [
        {
            node.attr
            for definition in lineage
            for node in ast.walk(definition)
            if isinstance(node, ast.Attribute) and _is_private(node.attr) and node.attr not in spelled_out
        }
        for lineage in _lineages(nodes)
    ]
    short: dict[str, str] = {}
    for name in sorted(set().union(*families)):
        taken = {short.get(other) for family in families if name in family for other in family}
        short[name] = next(f"_{number}" for number in itertools.count() if f"_{number}" not in taken)
    for node in nodes:
        if isinstance(node, ast.Attribute):
            node.attr = short.get(node.attr, node.attr)


def shorten_arguments(trees: Trees) -> None:
    """All but those that some call gives by keyword."""
    kept = {"self"} | {node.arg for node in _nodes(trees) if isinstance(node, ast.keyword)}
    for module, tree in trees.items():
        members = [member for node in tree.body if isinstance(node, ast.ClassDef) for member in node.body]
        for function in [] if module == _TYPED_AT_THE_REPL else tree.body + members:
            if isinstance(function, ast.FunctionDef):
                names = [argument.arg for argument in function.args.args if argument.arg not in kept]
                short = {name: f"_{number}" for number, name in enumerate(names)}
                for node in (
                    each for part in (*function.args.args, *function.body) for each in ast.walk(part)
                ):
                    if isinstance(node, ast.arg):
                        node.arg = short.get(node.arg, node.arg)
                    elif isinstance(node, ast.Name):
                        node.id = short.get(node.id, node.id)
