"""With this folder on PYTHONPATH, every process, worker and rank that imports the table of methods finds
the tests' own methods in it."""

import sys
from importlib.machinery import PathFinder, SourceFileLoader


class Loader(SourceFileLoader):
    def exec_module(self, module):
        super().exec_module(module)
        names = "relaxation", "held_vfi", "lineage"
        module.METHODS.update({name: f"tests.support.{name}" for name in names})


class Finder:
    @staticmethod
    def find_spec(name, path, target=None):
        if name != "hpcdsge.methods":
            return None
        spec = PathFinder.find_spec(name, path)
        spec.loader = Loader(name, spec.origin)
        return spec


sys.meta_path.insert(0, Finder)
