"""A place for caches where the home folder is read-only, as in a container or on some compute nodes."""

import os
from contextlib import suppress


def move_if_read_only() -> None:
    """Point the caches of this package, Numba and matplotlib at the user's own temporary folder, if need be.

    All three follow XDG_CACHE_HOME. Numba needs it when the installation is read-only too, and fails without.
    """
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    with suppress(OSError):
        if not _is_ours(cache):
            import tempfile

            # The name is the same each time, so that only a node's first run compiles.
            cache = os.path.join(tempfile.gettempdir(), f"hpcdsge-cache-{os.getuid()}")
            os.environ["XDG_CACHE_HOME"] = cache = cache if _is_ours(cache) else tempfile.mkdtemp()
        settings = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
        if not os.access(settings if os.path.exists(settings) else os.path.dirname(settings), os.W_OK):
            os.environ.setdefault("MPLCONFIGDIR", os.path.join(cache, "matplotlib"))


def _is_ours(folder: str) -> bool:
    """Caches hold machine code, so a folder that another user made will not do."""
    try:
        if not os.path.isabs(folder):  # as when the user has no home at all
            return False
        os.makedirs(folder, mode=0o700, exist_ok=True)
        is_own = not hasattr(os, "getuid") or os.lstat(folder).st_uid == os.getuid()
    except OSError:
        return False
    return is_own and os.access(folder, os.W_OK)
