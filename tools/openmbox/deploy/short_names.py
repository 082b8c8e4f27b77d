"""Lets unrelated classes share the names of their private attributes, since a board stores each name once."""

import ast
import itertools
from collections.abc import Mapping


def shorten_private_attributes(trees: Mapping[str, ast.Module]) -> None:
    """Rename them in place to _0, _1 and so on. Methods keep their names, for tracebacks."""
    nodes = [node for tree in trees.values() for node in ast.walk(tree)]
    spelled_out = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    spelled_out |= {node.id for node in nodes if isinstance(node, ast.Name)}
    spelled_out |= {
        node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)
    }
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]

    def attributes(definition: ast.ClassDef) -> set[str]:
        """Its own, and those of every class that has the name of one of its bases."""
        found = {node.attr for node in ast.walk(definition) if isinstance(node, ast.Attribute)}
        bases = {ast.unparse(base).rpartition(".")[2] for base in definition.bases} - {definition.name}
        return found.union(*(attributes(other) for other in classes if other.name in bases))

    families = [
        {name for name in attributes(definition) - spelled_out if name[0] == "_" and name[1:2] != "_"}
        for definition in classes
    ]
    short: dict[str, str] = {}
    for name in sorted(set().union(*families)):
        taken = {short.get(other) for family in families if name in family for other in family}
        short[name] = next(f"_{number}" for number in itertools.count() if f"_{number}" not in taken)
    for node in nodes:
        if isinstance(node, ast.Attribute):
            node.attr = short.get(node.attr, node.attr)
