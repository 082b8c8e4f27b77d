"""Shows and keeps the traceback of an uncaught error. Loaded only then."""

import io
import sys

from mbox.runner import CRASH_FILE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_LINE_MAP = "mbox/lines.txt"


def record(error: "Any") -> None:
    """To flash as well, since there is usually nobody at the console."""
    text: Any = io.StringIO()
    sys.print_exception(error, text)
    report = "\n".join([_in_source(line) for line in text.getvalue().split("\n")])
    print(report, end="")
    try:
        with open(CRASH_FILE, "w") as file:
            file.write(report)
    except OSError:
        pass


def _in_source(line: str) -> str:
    """Turn a place in a linked file into the place in the source that it came from."""
    pieces = line.split('"')
    if len(pieces) != 3 or not pieces[2].startswith(", line "):
        return line
    left = int(pieces[2].split(",")[1][6:])
    inside, source = False, ""
    try:
        with open(_LINE_MAP) as rows:
            for row in rows:
                if row[0] == "@":
                    inside = row[1:-1] == pieces[1]
                elif row[0] == "=":
                    source = row[1:-1]
                elif inside:
                    left -= 1
                    if not left:
                        return '  File "%s", line %s' % (source, row[:-1])
    except OSError:
        pass
    return line
