"""Joins modules that are always loaded together into one file, whose globals get short names."""

import ast
import builtins
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from openmbox.deploy.link.constants import COMPILER_NAMES

# Each file takes these modules and what they import, unless an earlier file has it. Any other module
# stays a file of its own, and is loaded only if it is needed.
_FILES = {
    "mbox.early": ("hardware",),
    "mbox.core": (
        "controller",
        "runner",
        "chips.w5500",
        "chips.mcp2515",
        "protocol.dialect",
        "registers.bank",
        "servo.drives",
        "servo.tracking",
        "io.inputs",
        "io.outputs",
        "io.dacs",
        "io.counters",
    ),
    "mbox.canreg": ("servo.canreg",),
    "mbox.cia402": ("servo.cia402",),
    "mbox.imax": (
        "protocol.imax",
        "protocol.imax.drive_access",
        "protocol.imax.monitor",
        "protocol.imax.player",
        "protocol.imax.switches",
        "motion.shaper",
    ),
    "mbox.panel": ("io.panel",),
    "mbox.modbus": ("protocol.modbus", "protocol.modbus_rtu"),
}
_NAMES_KEPT = ("mbox", "mbox.boot", "mbox.console", "mbox.faults")  # main.py and the REPL use them
_OPTIONAL = ("imax", "cia402", "canreg", "shaper", "console")
# A global is found at once. A built-in is found only after every global has been tried.
_BUILT_INS = {"abs", "any", "len", "max", "min"}

Symbol = tuple[str, str]  # a module, and a name in it or "" for the module itself


def merge(trees: Mapping[str, ast.Module]) -> tuple[dict[str, list[str]], dict[Symbol, str]]:
    """Rewrite the trees. Returns each file's modules in order, and the meaning of each short name."""
    program = _Program(trees)
    for module, tree in trees.items():
        _Renamer(program, module).visit(tree)
    files = {file: modules for file, modules in program.files.items() if program.is_needed(file)}
    for modules in files.values():
        used = {n.id for module in modules for n in ast.walk(trees[module]) if isinstance(n, ast.Name)}
        trees[modules[0]].body[:0] = [ast.parse(f"{n} = {n}").body[0] for n in sorted(used & _BUILT_INS)]
    origins = {
        (file, short): " ".join(symbol)
        for file, names in program.names.items()
        for symbol, short in names.items()
    }
    return files, origins


def _bound_in(scope: ast.AST) -> Iterator[str]:
    """The names that a module, class or function assigns or defines itself."""
    for node in ast.iter_child_nodes(scope):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
            continue
        if isinstance(node, ast.arg):
            yield node.arg
        elif isinstance(node, ast.Name) and isinstance(getattr(node, "ctx", None), ast.Store):
            yield node.id
        yield from _bound_in(node)


def _spare_names(trees: Mapping[str, ast.Module]) -> list[str]:
    """Names that cost a board nothing, since the controller's attributes or MicroPython have them already."""
    nodes = [node for tree in trees.values() for node in ast.walk(tree)]
    taken = {getattr(node, field, "") for node in nodes for field in ("id", "arg", "name", "asname")}
    always_loaded = (tree for module, tree in trees.items() if not any(part in module for part in _OPTIONAL))
    stored = (node for tree in always_loaded for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    attributes = {node.attr for node in stored if isinstance(node.ctx, ast.Store)}
    in_flash = {name for owner in (str, list, dict, set, math) for name in dir(owner) if name[0] != "_"}
    taken.update(dir(builtins))
    spare = sorted(attributes - taken) + sorted(in_flash - attributes - taken)
    return spare + [f"g{number}" for number in range(1000)]


class _Program:
    def __init__(self, trees: Mapping[str, ast.Module]) -> None:
        self.trees = trees
        self.names: dict[str, dict[Symbol, str]] = defaultdict(dict)
        self.imports = {
            (module, alias.asname or alias.name): self._target(node.module or "", alias.name)
            for module, tree in trees.items()
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom) and node.module in trees
            for alias in node.names
        }
        self.defined = {module: set(_bound_in(tree)) for module, tree in trees.items()}
        self._classes: set[Symbol] = set()
        for module, tree in trees.items():
            for node in ast.walk(tree):
                if isinstance(node, ast.Global):
                    self.defined[module].update(node.names)
                elif isinstance(node, ast.ClassDef):
                    self._classes.add((module, node.name))
        self._spare_names = _spare_names(trees)
        self.files: dict[str, list[str]] = defaultdict(list)
        self.file_of: dict[str, str] = {}
        for file, roots in _FILES.items():
            for root in roots:
                self._place(f"mbox.{root}", file)
        for module in trees:
            if module not in self.file_of:
                self.file_of[module] = module[:5] + module[5:].replace(".", "_")
                self.files[self.file_of[module]].append(module)

    def is_needed(self, file: str) -> bool:
        return file in _FILES or bool(self.defined[self.files[file][0]])

    def resolve(self, symbol: Symbol) -> Symbol:
        return self.resolve(self.imports[symbol]) if symbol in self.imports else symbol

    def name_in(self, file: str, symbol: Symbol) -> str:
        module, name = symbol
        ours = module.startswith("mbox.") and module not in _NAMES_KEPT and name in self.defined[module]
        names = self.names[file]
        if symbol not in names:
            plain = symbol in self._classes or name in COMPILER_NAMES or not (ours or "." in name or not name)
            if plain and name in names.values():
                raise ValueError(f"{file} would have two globals called {name}")
            names[symbol] = name if plain else self._spare_names[len(names)]
        return names[symbol]

    def _target(self, module: str, name: str) -> Symbol:
        return (f"{module}.{name}", "") if f"{module}.{name}" in self.trees else (module, name)

    def _place(self, module: str, file: str) -> None:
        if module in self.trees and module not in self.file_of and module not in _NAMES_KEPT:
            self.file_of[module] = file
            for node in self.trees[module].body:
                if isinstance(node, ast.ImportFrom) and node.module in self.trees:
                    for alias in node.names:
                        self._place(self._target(node.module or "", alias.name)[0], file)
            self.files[file].append(module)


class _Renamer(ast.NodeTransformer):
    def __init__(self, program: _Program, module: str) -> None:
        self._program = program
        self._module = module
        self._file = program.file_of[module]
        self._locals: set[str] = set()
        self._members: set[str] = set()  # of the class whose body this is
        # Looked for first, since an import comes before its uses.
        self._reached: dict[Symbol, set[str]] = defaultdict(set)
        for node in ast.walk(program.trees[module]):
            if isinstance(node, ast.Attribute) and (symbol := self._through_module(node)):
                self._reached[symbol[0], ""].add(symbol[1])

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        self._members = {name for name in _bound_in(node) if "." not in name}
        self.generic_visit(node)
        self._members = set()
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.name = self._rename(node.name)
        outer = self._locals, self._members
        self._locals, self._members = self._locals | set(_bound_in(node)), set()
        self.generic_visit(node)
        self._locals, self._members = outer
        return node

    def visit_Global(self, node: ast.Global) -> ast.AST:
        node.names = [self._rename(name) for name in node.names]
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        node.id = self._rename(node.id)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if symbol := self._through_module(node):
            return ast.Name(self._program.name_in(self._file, self._program.resolve(symbol)), node.ctx)
        return self.generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        """The start-up code names the modules that it unloads."""
        if isinstance(node.value, str) and node.value.startswith("mbox."):
            node.value = self._program.file_of.get(node.value, node.value)
        return node

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | list[ast.stmt]:
        program = self._program
        if node.module not in program.trees:
            return node
        statements: list[ast.stmt] = []
        for alias in node.names:
            target = program.resolve((self._module, alias.asname or alias.name))
            reached = [program.resolve((target[0], name)) for name in sorted(self._reached[target])]
            for symbol in reached or [target]:
                file = program.file_of[symbol[0]]
                if file != self._file:
                    source, name = (file, program.name_in(file, symbol)) if symbol[1] else file.split(".")
                    imported = ast.alias(name, program.name_in(self._file, symbol))
                    statements.append(ast.copy_location(ast.ImportFrom(source, [imported], 0), node))
        return statements

    def _through_module(self, node: ast.Attribute) -> Symbol | None:
        if isinstance(node.value, ast.Name) and node.value.id not in self._locals:
            module, name = self._program.resolve((self._module, node.value.id))
            if not name and node.attr in self._program.defined[module]:
                return module, node.attr
        return None

    def _rename(self, name: str) -> str:
        program, symbol = self._program, (self._module, name)
        if name in self._locals | self._members:
            return name
        if symbol in program.imports or name in program.defined[self._module]:
            return program.name_in(self._file, program.resolve(symbol))
        return name
