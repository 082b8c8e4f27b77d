"""The base of every error that a user can act on."""

import importlib
from types import ModuleType


class OpenmboxError(Exception):
    """Its message is one line that names the cause. The command line prints it without a traceback."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that an optional extra provides, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise OpenmboxError(
            f"this needs the {extra} extra ({error}); in an openmbox checkout, run: pip install '.[{extra}]'"
        ) from error
