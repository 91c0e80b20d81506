import pytest

from hpcdsge.errors import InputError, OptionError
from hpcdsge.library import load_source


@pytest.fixture
def expanded(tmp_path):
    def expanded(text, **defines):
        (tmp_path / "m.mod").write_text(text)
        return load_source(tmp_path / "m.mod", defines).text

    return expanded


# What Dynare 5.3 writes for each.
@pytest.mark.parametrize(
    ("expression", "text"),
    [
        ("1/3", "0.333333333333333"),
        ("100000000", "100000000"),
        ("-2^2", "-4"),
        ("1+1:3", "[2, 3]"),
        ("1:2:6", "[1, 3, 5]"),
        ("xs + [4] - [2]", "[1, 3, 4]"),
        ('xs * ["a"]', "[(1, a), (2, a), (3, a)]"),
        ("[1,2]^2", "[(1, 1), (1, 2), (2, 1), (2, 2)]"),
        ("xs | [3,4]", "[1, 2, 3, 4]"),
        ("xs & [3,4]", "[3]"),
        ("[2*i for i in xs when i > 1]", "[4, 6]"),
        ("[i in xs when i > 1]", "[2, 3]"),
        ("2 in xs && !defined(none)", "true"),
        ("1 == true", "false"),
        ("xs[[1,3]]", "[1, 3]"),
        ("s[2:3] + (string) 1", "bc1"),
        ('(real) "2" + mod(-5, 3) + round(2.5) + length(s)', "6"),
        ('join("x", 2)', "x_2"),
    ],
)
def test_expressions(expanded, expression, text):
    head = '@#define xs = [1, 2, \\\\\n 3]\n@#define s = "abc" // note\n@#define join(a, b) = "@{a}_@{b}"\n'
    assert expanded(f"{head}@{{{expression}}}") == text


BRANCHES = """@#define n = 2
@#for (i, s) in (1:n) * ["a", "b"] when i > 1 || s == "b"
  @# IF i == 1
one@{s}
  @#elseif i == 2
two@{s}
  @#else
many
  @#endif
@#endfor
@#ifndef extra
none
@#endif"""


def test_loops_branches_and_defines_from_outside(expanded):
    assert expanded(BRANCHES).split() == ["oneb", "twoa", "twob", "none"]
    assert expanded(BRANCHES, n=3, extra=True).split() == ["oneb", "twoa", "twob", "many", "many"]
    with pytest.raises(OptionError, match="did you mean 'extra'"):
        expanded(BRANCHES, extar=1)


def test_errors_point_into_included_files_and_loops(load, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "sector.inc").write_bytes("// é\r\ny@{i} = @{i};\r\n".encode("latin-1"))
    text = '@#includepath "parts"\nvar y1 y2;\nmodel;\n@#for i in 1:2\n@#include "sector.inc"\n@#endfor\nend;'
    assert load(text).steady_state == {"y1": 1, "y2": 2}
    with pytest.raises(InputError, match=r"sector\.inc, line 2: unknown name 'y3'"):
        load(text.replace("1:2", "1:3"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n@#if 1", "line 2: @#if has no matching @#endif"),
        ("@#for i in 1:2\n@#endif", "line 2: @#endif has no matching @#if"),
        ("@#defin x = 1", "did you mean 'define'"),
        ("@#define count = 1\n// @{cuont}", "line 2: .*did you mean 'count'"),
        ('@{1 + "a"}', "does not apply to number and string"),
        ("@{[1][2]}", "index 2"),
        ('@#error "too " + "few"', "too few"),
        ('@#include "absent.mod"', "absent.mod"),
        ('@#include "m.mod"', "nested beyond the limit"),
        ("@#if 1\n" * 100 + "x\n" + "@#endif\n" * 100, "nested beyond the limit"),
        ("@#define f(x) = f(x)\n@{f(1)}", "nested more deeply than the limit"),
        ("@{1:1e12}", "longer than the limit"),
        ('@#define s = "ab"\n@#for i in 1:99\n@#define s = s + s\n@#endfor', "limit"),
        ("@#define v = [1]\n@#for i in 1:99\n@#define v = [v, v]\n@#endfor", "limit"),
        ("@#for i in 1:9999\n@#for j in 1:9999\n@#endfor\n@#endfor", "limit"),
    ],
    ids=range(15),
)
def test_errors_and_limits(expanded, text, message):
    with pytest.raises(InputError, match=message):
        expanded(text)


@pytest.mark.parametrize("own", ["1", "true", '"1"'])
@pytest.mark.parametrize(("given", "text"), [(1, "true"), (True, "true"), ("1", "true"), (False, "false")])
def test_a_switch_from_outside_need_not_have_the_files_type(expanded, own, given, text):
    assert expanded(f"@{{switch == {own}}}", switch=given) == text
