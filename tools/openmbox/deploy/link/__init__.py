"""Rewrites the firmware's source to fit a board's heap, where every name, import and module costs RAM.

Constants become numbers, private names become short, and modules that are loaded together become one
file. Nothing changes what the code does. LINE_MAP leads from a traceback back to the real source.
"""

import ast
from collections.abc import Mapping
from dataclasses import dataclass

from openmbox.deploy.link.constants import inline_constants
from openmbox.deploy.link.emit import emit
from openmbox.deploy.link.merge import merge
from openmbox.deploy.link.names import call_private_methods_directly, shorten_arguments, shorten_attributes

LINE_MAP = "mbox/lines.txt"


@dataclass(frozen=True)
class Linked:
    sources: dict[str, str]  # by path on the board
    line_map: str  # "@" and a linked file, "=" and a source file, or the source line of each linked line
    origins: dict[tuple[str, str], str]  # (linked module, short name): what it was called


def link(sources: Mapping[str, str]) -> Linked:
    """`sources` is keyed by path, such as "mbox/compat.py". It may hold programs that use the package."""
    paths = {path.removesuffix(".py").removesuffix("/__init__").replace("/", "."): path for path in sources}
    trees = {module: ast.parse(sources[path], path) for module, path in paths.items()}
    inline_constants(trees)
    call_private_methods_directly(trees)
    shorten_attributes(trees)
    shorten_arguments(trees)
    files, origins = merge(trees)
    linked, line_map = {}, []
    for name, modules in files.items():
        path = paths["mbox"] if name == "mbox" else name.replace(".", "/") + ".py"
        line_map.append(f"@{path}")
        linked[path] = ""
        for module in modules:
            text, lines = emit(trees[module])
            linked[path] += text
            line_map += [f"={paths[module]}", *map(str, lines)]
    return Linked(linked, "\n".join(line_map) + "\n", origins)
