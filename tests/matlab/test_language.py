"""The interpreter against Octave, and against closed forms where Octave lacks a function."""

import math
import re
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import stats
from scipy.io import loadmat

from hpcdsge.model.language.matlab.faults import Failure
from hpcdsge.model.language.matlab.values import Cell, array, class_of, flat, known

SNIPPETS = re.split(r"\n(?! )", Path(__file__).with_name("snippets.m").read_text().strip())[1:]
FILES = {
    "several.m": "function [n, varargout] = several(a, varargin)\nn = [nargin nargout twice(a)];\n"
    "varargout = varargin;\nfunction y = twice(x)\n%{\ny = 0;\n%}\ny = 2*x; return\ny = 1;",
    "counter.m": "function n = counter\npersistent k\nif isempty(k), k = 0; end\nk = k + 1; n = k;\nend",
    "recursive.m": "function y = recursive(n)\ny = 1;\nif n > 1\ny = n*recursive(n - 1);\nend\nend",
    "raise_shared.m": "function raise_shared()\nglobal shared\nshared = shared + 1;",
    "script_beside.m": "b = a + 1;",
    "table.txt": "1,2.5\n-3,4e1\n",
}
DATA = """a = [1 2; 3 4]; b.c = {'x', true, 2i, int8(3), []}; b.d(2).e = ['abc'; 'def'];
m = [1 2 3; 4 5 6]; n = 'hi'; o.p = 2; o.q = [1 2];
save -v7 seven.mat a b; save -v6 six.mat a b; save -v4 four.mat m; save -text text.mat m n o;
"""


@pytest.fixture(scope="module")
def octave(tmp_path_factory):
    """A folder, and what Octave makes of each snippet in it."""
    folder = tmp_path_factory.mktemp("octave")
    runs = [f"clear; {code}\nsave -v6 r{at}.mat r\n" for at, code in enumerate(SNIPPETS)]
    for name, text in {**FILES, "everything.m": DATA + "".join(runs)}.items():
        (folder / name).write_text(text)
    subprocess.run(
        ["octave", "--norc", "--no-history", "-qW", "everything.m"], cwd=folder, check=True, timeout=300
    )
    return folder


def assert_same(ours, theirs, where="r"):
    """`theirs` is as SciPy reads it."""
    ours = known(ours)
    assert array(ours).shape == theirs.shape or not (theirs.size or array(ours).size), where
    if theirs.dtype.names:
        for own, other in zip(flat(ours), theirs.ravel(order="F"), strict=True):
            assert set(own) == set(theirs.dtype.names), where
            for name in own:
                assert_same(own[name], other[name], f"{where}.{name}")
    elif theirs.dtype == object:
        assert isinstance(ours, Cell), where
        for at, (own, other) in enumerate(zip(flat(ours), theirs.ravel(order="F"), strict=True), 1):
            assert_same(own, other, f"{where}{{{at}}}")
    elif theirs.dtype.kind == "U":
        assert flat(ours).tolist() == theirs.ravel(order="F").tolist(), where
    else:
        assert class_of(ours) in ("double", "logical"), where
        np.testing.assert_allclose(flat(ours) + 0.0, theirs.ravel(order="F"), 1e-9, 1e-14, err_msg=where)


@pytest.mark.needs("octave")
def test_against_octave(octave, matlab):
    wrong = []
    for at, code in enumerate(SNIPPETS):
        try:
            assert_same(matlab(code, octave), loadmat(octave / f"r{at}.mat", chars_as_strings=False)["r"])
        except (AssertionError, Failure) as error:
            wrong.append(f"{code[:60]}: {getattr(error, 'fault', error)}")
    assert not wrong, "\n".join(wrong)


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("[r, rc] = csolve(@(x, a) x.^2 - a, 1, [], 1e-8, 100, 3); r = r + rc", math.sqrt(3)),
        ("r = fsolve(@(x) log(x) + 9, 5, optimoptions('fsolve', 'Display', 'off'))", math.exp(-9)),
        ("r = fsolve(@(x) (x - 0.326)/(0.333 - x)/x, 0.02)", 0.326),
        ("r = fsolve(@(x) x^2 - 4, 1.9 + 1e-12i)", 2),
        ("r = fzero(@(x) sqrt(x) - 30, 0.5)", 900),
        ("[~, ~, r] = fsolve(@(x) x^2 + 1, 1)", -2),
        ("r = lsqnonlin(@(x) [x - 1; x - 3], 0, 0, 1.5)", 1.5),
        ("r = fmincon(@(x) x'*x, [1; 2], [-1 -1], -1); r = round(r(1), 6)", 0.5),
        (
            "r = logncdf(2, 0.1, 0.5) + norminv(0.3, 1, 2)",
            stats.norm.cdf(math.log(2), 0.1, 0.5) + stats.norm.ppf(0.3, 1, 2),
        ),
        ("r = lognpdf(2, 0.1, 0.5)", stats.lognorm.pdf(2, 0.5, scale=math.exp(0.1))),
        ("r = outer(2)\nfunction y = outer(x)\nk = 3; add(); y = k;\nfunction add\nk = k + x;\nend\nend", 5),
        ("a = 1; save kept a; a = 2; s = load('kept'); r = s.a", 1),
        ("v = [1 2]; v(2) = no_such_function(1); r = v(1) + numel(v)", 3),
    ],
)
def test_what_octave_lacks(matlab, code, value):
    assert matlab(code) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(
    "code",
    [
        "r = fsolve(@(x) x^2 + 1, 1)",
        "r = fzero(@(x) 1/x, [-1 2])",
        "r = [1 1]\\2",
        "r = normcdf(1, 'upper')",
        "r = randn",
        "r = 1; for k = 1:3, if rand > 0.5, break, end, r = k; end",
        "r = 1; try, r = mystery(2); catch, r = 3; end",
        "v = [1 2]; v(2) = mystery(1); r = sum(v)",
        "x = 1; dlmwrite('kept.txt', x); r = load('kept.txt')",
    ],
)
def test_what_might_differ_from_matlab_has_no_value(matlab, tmp_path, code):
    (tmp_path / "kept.txt").write_text("5")
    with pytest.raises(Failure):
        matlab(code)


def test_version_7_3(matlab, tmp_path):
    """MATLAB's layout: arrays are transposed, text is in 16-bit codes, and a cell holds references."""

    def put(group, name, data, kind):
        group[name] = np.atleast_2d(data).T
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name].ref

    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        put(file, "m", [[1.0, 2, 3], [4, 5, 6]], "double")
        file.create_group("s").attrs["MATLAB_class"] = np.bytes_("struct")
        put(file["s"], "name", np.array([104, 105], "u2"), "char")
        inner = put(file.create_group("#refs#"), "a", 7.0, "double")
        put(file["s"], "c", np.array([inner], h5py.ref_dtype), "cell")
    assert matlab("load new; r = [m(1, 3), strcmp(s.name, 'hi'), s.c{1}]").tolist() == [[3, 1, 7]]
    with h5py.File(tmp_path / "linked.mat", "w", userblock_size=512) as file:
        file["m"] = h5py.ExternalLink(str(tmp_path / "new.mat"), "m")
    with pytest.raises(Failure, match="links to something outside"):
        matlab("load linked")
