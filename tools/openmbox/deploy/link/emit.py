"""From a rewritten tree back to source."""

import ast

_STATEMENTS = (ast.stmt, ast.ExceptHandler)


def emit(tree: ast.Module) -> tuple[str, list[int]]:
    """The source, and for each of its lines the line that it came from."""
    for node in ast.walk(tree):
        for field in ("body", "orelse", "finalbody"):
            if isinstance(block := getattr(node, field, None), list):
                block[:] = [each for each in block if not isinstance(each, ast.ImportFrom) or each.names]
                if not block and field == "body" and node is not tree:
                    block.append(ast.Pass())
    text = ast.unparse(ast.fix_missing_locations(tree))
    lines = text.splitlines()
    origins = {}
    before, after = ([n for n in ast.walk(t) if isinstance(n, _STATEMENTS)] for t in (tree, ast.parse(text)))
    for original, node in zip(before, after, strict=True):
        origins[node.lineno] = original.lineno
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple) and len(node.value.elts) > 1:
            # MicroPython does `a, b = c, d` without allocating a tuple only when it has no brackets.
            value = ast.unparse(node.value)
            lines[node.lineno - 1] = lines[node.lineno - 1].removesuffix(value) + value[1:-1]
    return "".join(line + "\n" for line in lines), [origins.get(n + 1, 0) for n in range(len(lines))]
