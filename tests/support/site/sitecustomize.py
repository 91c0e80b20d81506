"""With this folder on PYTHONPATH, every process, worker and rank knows the tests' own method."""

from hpcdsge.methods import METHODS

METHODS["relaxation"] = "tests.support.relaxation"
