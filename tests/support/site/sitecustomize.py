"""With this folder on PYTHONPATH, every process, worker and rank that imports the table of methods finds
the tests' own method in it."""

import sys
from importlib.machinery import PathFinder, SourceFileLoader


class Loader(SourceFileLoader):
    def exec_module(self, module):
        super().exec_module(module)
        module.METHODS["relaxation"] = "tests.support.relaxation"


class Finder:
    @staticmethod
    def find_spec(name, path, target=None):
        if name != "hpcdsge.methods":
            return None
        spec = PathFinder.find_spec(name, path)
        spec.loader = Loader(name, spec.origin)
        return spec


sys.meta_path.insert(0, Finder)
