"""What a task is said to be doing."""

import numba

from hpcdsge import progress
from hpcdsge.runner import stages


def test_compiling_is_reported_only_while_it_lasts():
    inner = numba.njit(lambda x: x + 1)
    outer = numba.njit(lambda x: 2 * inner(x))
    first, second = [], []
    for heard in (first, second):
        with stages.following(heard.append):
            progress.report("counting", 3)
            assert outer(1) == 4
    counting = progress.Step("counting", 3, None)
    assert (first[0], set(first[1:-1]), first[-1]) == (counting, {stages.COMPILING}, counting)
    assert second == [counting]
