"""The path of each exported item. It depends on the store alone, never on what else is exported.

A name is made safe by replacing signs and cutting its length, and a file system may then ignore its letter
case. Names that become the same in this way each get a digest of the whole name, after an @.
"""

import hashlib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from hpcdsge.report.items import Figure, Item, Table


def distinct_paths(names: Sequence[str], folders: Collection[str] = ()) -> list[str]:
    """A relative path for each name, which stays inside its folder and out of `folders`.

    Of names that collide, one keeps its path if it is the only one that needed no change.
    """
    paths, unchanged = list(map(_safe, names)), defaultdict[str, set[str]](set)
    for name, path in zip(names, paths, strict=True):
        unchanged[_key(path)] |= {name} & {path}
    counts, seen, taken = Counter(map(_key, paths)), Counter[str](), set(map(_key, folders))
    for place, (name, path) in enumerate(zip(names, paths, strict=True)):
        first, slash, rest = path.partition("/")
        digest = hashlib.sha256(f"{name}{'/' * seen[name]}".encode(errors="replace")).hexdigest()[:8]
        if slash and _key(first) in taken:
            paths[place] = f"{first}@{digest}/{rest}"
        elif counts[_key(path)] > 1 and (seen[name] or unchanged[_key(path)] != {name}):
            paths[place] = f"{path}@{digest}"
        seen[name] += 1
    return paths


def placed(items: Iterable[Item], name: str, folder: str, subfolders: Collection[str] = ()) -> list[Item]:
    """Give their paths to all the items of the model or the case `name`, whose own path is `folder`."""
    items = list(items)
    for kind in (Table, Figure):  # their files have different suffixes
        own = [place for place, item in enumerate(items) if isinstance(item, kind)]
        paths = distinct_paths([items[place].name.removeprefix(f"{name}/") for place in own], subfolders)
        for place, path in zip(own, paths, strict=True):
            items[place] = replace(items[place], path=f"{folder}/{path}")
    return items


def _safe(name: str) -> str:
    return "/".join(re.sub(r"^\.|[^\w.,=+-]+", "_", part)[:60] or "_" for part in name.split("/"))


def _key(path: str) -> str:
    """What macOS and Windows see of a path: neither its case, its Unicode form, nor a trailing dot."""
    return re.sub(r"\.+(?=/|$)", "", unicodedata.normalize("NFD", path).casefold())
