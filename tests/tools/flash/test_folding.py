"""Folded code must do what its source does, on the same lines."""

import subprocess
import sys
from pathlib import PurePosixPath

from orchid.flash.folding import fold

SOURCES = {
    "package/__init__.py": "",
    "package/limits.py": """
BITS = 4
MASK = (1 << BITS) - 1
DOWN = -1
LOOKED_UP = 7
SHOWN = 8
COUNTER = 0
COUNTER += 1
""",
    "package/use.py": """
from . import limits
from .limits import (
    COUNTER,
    DOWN as STEP,
    MASK,
    SHOWN,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    import no_such_module

offset = 100


def scaled(quantity: "int", factor: int = MASK, named: int = 1) -> int:
    quantity = quantity + 1
    return sum(quantity * factor * named for _ in "é") - STEP + STEP**2


def shifted(offset: int = offset) -> int:
    return offset


def outer(shadowed: int) -> int:
    def inner() -> None:
        nonlocal shadowed
        shadowed += 1

    inner()
    return shadowed


def rebound(error: int, math: int) -> str:
    import math

    try:
        return str(math.sqrt(-error))
    except ValueError as error:
        return type(error).__name__


assert rebound(1, 2) == "ValueError"
print(scaled(2, named=3), shifted(), outer(1), limits.LOOKED_UP, f"{SHOWN}", COUNTER, flush=True)
raise ValueError
""",
}


def run(folder, texts):
    for path, text in texts.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(text)
    command = [sys.executable, "-c", "import package.use"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    return result.stdout, result.stderr.rpartition("use.py")[2]


def test_folding_drops_names_and_changes_nothing_else(tmp_path):
    texts = {PurePosixPath(path): text.encode() for path, text in SOURCES.items()}
    folded = fold(texts)
    output, traceback = run(tmp_path / "folded", folded)
    assert output == "137 100 2 7 8 1\n"
    assert (output, traceback) == run(tmp_path / "source", texts)
    for name in (b"MASK", b"BITS", b"STEP", b"quantity", b"no_such_module", b"TYPE_CHECKING"):
        assert name not in b"".join(folded.values())
