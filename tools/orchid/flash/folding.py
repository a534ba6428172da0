"""Fewer names in the compiled runtime, since on a board each one costs heap for good.

Named whole numbers are written in place, as MicroPython's `const` would do; parameters are
numbered; blocks for the type checker are left out. Lines keep their numbers, for tracebacks.
"""

import ast
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import PurePosixPath

_SMALL_INT = 1 << 30
_ARITHMETIC = (ast.Constant, ast.Name, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.Load)

_Edit = tuple[ast.stmt | ast.expr | ast.arg, str]


def fold(sources: Mapping[PurePosixPath, bytes]) -> dict[PurePosixPath, bytes]:
    """`sources` is a whole package, by paths that begin with its name."""
    trees = {path: ast.parse(text) for path, text in sources.items()}
    nodes = [node for tree in trees.values() for node in ast.walk(tree)]
    # These stay: `module.NAME` and `f(name=)` look them up, and f-strings hide their columns.
    kept = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    kept |= {name.id for node in nodes if isinstance(node, ast.JoinedStr) for name in _names(node)}
    kept |= {node.arg for node in nodes if isinstance(node, ast.keyword) and node.arg}

    @cache
    def numbers(path: PurePosixPath) -> dict[str, int]:
        """The module's own and those that it imports, by their names there."""
        found: dict[str, int] = {}
        tree = trees[path]
        stores = Counter(name.id for name in _names(tree) if not isinstance(name.ctx, ast.Load))
        for statement in tree.body:
            name = _assigned(statement)
            if isinstance(statement, ast.Assign) and name.isupper() and stores[name] == 1:
                value = _evaluate(statement.value, found)
                if value is not None and name not in kept:
                    found[name] = value
        for node in ast.walk(tree):
            found |= imported(path, node)
        return found

    def imported(path: PurePosixPath, statement: ast.AST) -> dict[str, int]:
        if not isinstance(statement, ast.ImportFrom):
            return {}
        package = path.parents[statement.level - 1] if statement.level else PurePosixPath()
        stem = package.joinpath(*(statement.module or "").split("."))
        origin = next(
            (p for p in (stem.with_suffix(".py"), stem / "__init__.py") if p in trees), None
        )
        aliases = [alias for alias in statement.names if alias.name.isupper()]
        known = numbers(origin) if origin and aliases else {}
        return {a.asname or a.name: known[a.name] for a in aliases if a.name in known}

    folded = {}
    for path, tree in trees.items():
        spellings = {name: f"({value})" for name, value in numbers(path).items()}
        folded[path] = _apply(sources[path], list(_edits(tree, spellings, kept)))
    return folded


def _names(tree: ast.AST) -> Iterator[ast.Name]:
    return (node for node in ast.walk(tree) if isinstance(node, ast.Name))


def _assigned(statement: ast.AST) -> str:
    match statement:
        case ast.Assign(targets=[ast.Name(id=name)]):
            return name
    return ""


def _evaluate(expression: ast.expr, known: dict[str, int]) -> int | None:
    if not all(isinstance(node, _ARITHMETIC) for node in ast.walk(expression)):
        return None
    if any(name.id not in known for name in _names(expression)):
        return None
    value = eval(ast.unparse(expression), {}, known)
    return value if isinstance(value, int) and -_SMALL_INT <= value < _SMALL_INT else None


def _edits(node: ast.AST, spellings: dict[str, str], kept: set[str]) -> Iterator[_Edit]:
    """None lies inside another."""
    if isinstance(node, ast.Name) and node.id in spellings:
        yield node, spellings[node.id]
    elif isinstance(node, ast.arg) and node.arg in spellings:
        yield node, spellings[node.arg]
    elif isinstance(node, ast.Assign) and (name := _assigned(node)) in spellings and name.isupper():
        yield node, "pass"
    elif isinstance(node, ast.ImportFrom):
        rest = [alias for alias in node.names if (alias.asname or alias.name) not in spellings]
        yield node, ast.unparse(ast.ImportFrom(node.module, rest, node.level)) if rest else "pass"
    elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING" and not node.orelse:
        yield node, "pass"
    else:
        if isinstance(node, ast.FunctionDef) and _has_one_scope(node):
            fixed = kept | _bound_by_text(node)
            names = [each.arg for each in node.args.args if each.arg not in fixed]
            spellings = spellings | {name: f"_{number}" for number, name in enumerate(names)}
        for child in ast.iter_child_nodes(node):
            yield from _edits(child, spellings, kept)


def _has_one_scope(function: ast.FunctionDef) -> bool:
    """So that a parameter's name can mean nothing else in it."""
    inner = [node for statement in function.body for node in ast.walk(statement)]
    outer = [*function.args.defaults, *function.decorator_list]
    return not any(isinstance(node, ast.FunctionDef | ast.ClassDef) for node in inner) and all(
        name.id.isupper() for expression in outer for name in _names(expression)
    )


def _bound_by_text(function: ast.FunctionDef) -> set[str]:
    """`import` and `except` hold their names as plain strings, which no edit reaches."""
    nodes = list(ast.walk(function))
    imports = [node.asname or node.name for node in nodes if isinstance(node, ast.alias)]
    errors = {node.name for node in nodes if isinstance(node, ast.ExceptHandler) and node.name}
    return errors | {name.partition(".")[0] for name in imports}


def _apply(source: bytes, edits: list[_Edit]) -> bytes:
    lines = source.splitlines(keepends=True)
    edits.sort(key=lambda edit: (edit[0].lineno, edit[0].col_offset), reverse=True)
    for node, text in edits:
        first, last = node.lineno - 1, (node.end_lineno or node.lineno) - 1
        line = lines[first][: node.col_offset] + text.encode() + lines[last][node.end_col_offset :]
        lines[first : last + 1] = [line] + [b"\n"] * (last - first)
    return b"".join(lines)
