import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.kernels import emitter, machine_code, pieces
from hpcdsge.kernels.emitter import emit
from hpcdsge.kernels.kernel import Kernel
from hpcdsge.kernels.newton import Root
from hpcdsge.symbolic.expression import OPERATIONS, apply, parameter, symbol

X, Y, P = symbol("x"), symbol("y"), symbol("p")
SPECIAL = [0.0, 1.0, -1.0, -2.5, 0.3, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1e308, 709.7, 710, -745, -746]


@pytest.fixture(scope="module")
def model():
    return hd.load_model("growth")


def run(model, output, *rows, **symbols):
    values = {symbol(name): value for name, value in symbols.items()}
    return Kernel([X, Y][: len(rows)], [output]).bind(model, values)(np.array(rows))[0]


@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("exp", lambda rng: rng.uniform(-745, 709, 100_000)),
        ("exp", lambda rng: rng.normal(size=100_000)),
        ("log", lambda rng: np.exp(rng.uniform(-744, 709, 100_000))),
        ("log", lambda rng: rng.uniform(0.5, 2, 100_000)),
    ],
)
def test_exp_and_log_are_within_two_units_in_the_last_place(model, name, draw):
    x = draw(np.random.default_rng(0))
    np.testing.assert_array_max_ulp(run(model, apply(name, X), x), OPERATIONS[name](x), 2)


@pytest.mark.parametrize("name", sorted(OPERATIONS))
def test_every_operation_agrees_with_numpy_at_special_values(model, name):
    x, y = (grid.ravel() for grid in np.meshgrid(SPECIAL, SPECIAL))
    is_binary = name in ("lt", "le", "eq", "ne") or getattr(OPERATIONS[name], "nin", 1) == 2
    count = 3 if name == "select" else 1 + is_binary
    with np.errstate(all="ignore"):
        expected = OPERATIONS[name](*[x, y, x][:count])
    np.testing.assert_allclose(run(model, apply(name, *[X, Y, X][:count]), x, y), expected, 1e-14, 1e-300)


@pytest.mark.parametrize("power", [0.0, 1.0, 2.0, 3.0, -1.0, -2.0, 0.4, -1.7])
@pytest.mark.parametrize("exponent", [lambda p: p, lambda p: P, lambda p: P - 1])
def test_powers_agree_with_numpy_for_zero_and_negative_bases(model, power, exponent):
    x = np.array([0.0, 1.0, -1.0, -2.5, 0.3, 17.0])
    shift = exponent(power) is (P - 1)
    with np.errstate(all="ignore"):
        expected = x**power
    np.testing.assert_allclose(run(model, X ** exponent(power), x, p=power + shift), expected, 1e-14)


@pytest.mark.parametrize("count", [0, 1, 15, 16, 17, 100])
def test_a_kernel_writes_exactly_its_points(model, count):
    kernel = Kernel([X], [X + 1, X * 2]).bind(model)
    memory = np.full(2 * count + 40, -7.0)
    kernel(np.arange(count, dtype=float)[None], memory[: 2 * count].reshape(2, count))
    assert memory.tolist() == [*range(1, count + 1), *range(0, 2 * count, 2), *[-7] * 40]


def test_parameters_are_read_at_run_time(model):
    kernel = Kernel([X], [X * parameter("tau")])
    assert kernel.bind(model)([[3.0]]) == 6
    assert kernel.bind(hd.load_model("growth", parameters={"tau": 10}))([[3.0]]) == 30


def test_no_name_reaches_the_generated_code():
    odd = symbol("distinctive_name")
    program = Kernel([odd], [odd ** parameter("distinctive_parameter")]).program
    assert "distinctive" not in str(emit(program)) + program.fingerprint


def test_powers_compile_to_vector_instructions_and_no_call():
    assembly = machine_code._target_machine().emit_assembly(machine_code._module(Kernel([X], [X**P]).program))
    assert any(mark in assembly for mark in ("mulpd", "fmul.2d", ".2d,"))
    assert not any(line.split()[:1] in (["callq"], ["bl"], ["blr"]) for line in assembly.splitlines())


@pytest.mark.parametrize("steps", [3, 128])
def test_a_kernel_in_pieces_gives_the_same_bits_even_in_place(model, monkeypatch, steps):
    u, v = symbol("u"), symbol("v")
    shared = apply("exp", X - 1) * P
    roots = [Root((u,), (u**3 + apply("log", u) - shared,)), Root((v,), (v * v * v + v - u - Y * shared,))]
    outputs = [v, Y, P * 2, X - X, u * shared, apply("erf", v), apply("lt", u, v), u**3, v, Y**X]
    source = np.random.default_rng(0).uniform(-1, 3, (2, 37))
    source[0, 5] = np.nan

    def results():
        monkeypatch.setattr(machine_code, "_loaded", {})
        kernel = Kernel([X, Y], outputs, roots).bind(model, dict.fromkeys([X, Y, P, u, v], 1.0))
        memory = np.full((len(outputs), 37), -7.0)
        memory[:2] = source
        return kernel(memory[:2], memory)

    def compiled(program, _):
        return machine_code._target_machine().emit_object(machine_code._module(program))

    monkeypatch.setattr(machine_code, "_object_code", compiled)
    whole = results()
    monkeypatch.setattr(emitter, "_LARGEST_WHOLE", 0)
    monkeypatch.setattr(pieces, "_STEPS", steps)
    np.testing.assert_array_equal(results(), whole)
    np.testing.assert_allclose(
        whole[0] ** 3 + whole[0], whole[7] ** (1 / 3) + source[1] * np.exp(source[0] - 1)
    )


def test_no_function_of_a_large_kernel_is_long(model):
    outputs = [apply("exp", X * k) + Y for k in range(1, 301)] + [X - X] * 5000
    kernel = Kernel([X, Y], outputs)
    lengths = [
        sum(len(block.instructions) for block in each.blocks) for each in emit(kernel.program).functions
    ]
    assert max(lengths) < 500
    expected = np.r_[np.exp(0.01 * np.arange(1, 301)) + 2, np.zeros(5000)]
    np.testing.assert_allclose(kernel.bind(model)([[0.01], [2.0]])[:, 0], expected, 1e-15)


def test_a_bound_kernel_refuses_wrong_shapes_and_pickling(model):
    kernel = Kernel([X, Y], [X + Y]).bind(model)
    with pytest.raises(ValueError, match="from 2 rows"):
        kernel(np.zeros((1, 5)))
    with pytest.raises(TypeError, match="cannot leave"):
        pickle.dumps(kernel)


def test_the_disk_cache_is_reused_and_survives_damage(tmp_path):
    script = (
        "import hpcdsge as hd; from hpcdsge.kernels.kernel import Kernel;"
        "from hpcdsge.symbolic.expression import symbol; x = symbol('x');"
        "print(Kernel([x], [x * x + 1]).bind(hd.load_model('growth'))([[3.0]])[0, 0])"
    )

    def answer():
        environment = os.environ | {"HPCDSGE_CACHE": str(tmp_path)}
        return float(subprocess.check_output([sys.executable, "-c", script], env=environment))

    assert answer() == 10
    (entry,) = (tmp_path / "kernels").iterdir()
    whole, written = entry.read_bytes(), entry.stat().st_mtime_ns
    assert answer() == 10
    assert entry.stat().st_mtime_ns == written
    entry.write_bytes(whole[: len(whole) // 2])
    assert answer() == 10
    assert entry.read_bytes() == whole
