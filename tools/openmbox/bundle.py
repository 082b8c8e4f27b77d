"""Where the files that ship with openmbox lie, in a checkout and in an installed wheel."""

from pathlib import Path

import mbox

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]

BOARDS = _ROOT / "boards"
MAIN_PY = _ROOT / "firmware" / "main.py"
FIRMWARE_PACKAGE = Path(mbox.__file__).resolve().parent
