"""Keeping the working folder off `sys.path`, since it may hold someone else's code.

This module is imported before any library, so it uses only modules that Python has already loaded.
"""

import os
import sys

_PACKAGE_HOME = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))


def drop_working_folder_if_main() -> None:
    """Under `python -m mse`, remove the working folder that Python put first on `sys.path`."""
    # While Python imports the package that follows -m, sys.argv is "-m" and the later arguments.
    if sys.argv[:1] != ["-m"] or sys.flags.safe_path:
        return
    # The name may be joined to its flag, as in -mmse.
    name = sys.orig_argv[-len(sys.argv)]
    name = name.partition("m")[2] if name.startswith("-") else name
    if name == "mse" and is_same_folder(sys.path[0], os.curdir) and not _holds_mse(sys.path[0]):
        del sys.path[0]


def installation_path() -> list[str]:
    """Return `sys.path` without the working folder or script's folder that Python added itself."""
    script = getattr(sys.modules.get("__main__"), "__file__", None)
    script_folder = os.path.dirname(os.path.realpath(script)) if script else None

    def is_added(place: int, entry: str) -> bool:
        is_scripts = place == 0 and script_folder and is_same_folder(entry, script_folder)
        return not entry or bool(is_scripts and not sys.flags.safe_path)

    return [e for place, e in enumerate(sys.path) if not is_added(place, e) or _holds_mse(e)]


def is_same_folder(one: str, other: str) -> bool:
    """Return whether two paths lead to one existing folder. "" is the working folder."""
    try:
        return os.path.samefile(one or os.curdir, other or os.curdir)
    except OSError:
        return False


def _holds_mse(entry: str) -> bool:
    """Return whether `entry` is the folder from which this package was imported, as in
    a checkout.
    """
    return is_same_folder(entry, _PACKAGE_HOME)
