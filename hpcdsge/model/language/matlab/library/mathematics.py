"""Functions of each element, distributions, linear algebra and polynomials."""

import math
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg, special

from hpcdsge.model.language.matlab.faults import Failure, MatlabError, require_room
from hpcdsge.model.language.matlab.library.table import builtin
from hpcdsge.model.language.matlab.operators import UNARY, binary, elementwise, rounded
from hpcdsge.model.language.matlab.values import (
    Array,
    Integer,
    Value,
    flat,
    logical,
    numbers,
    reals,
    scalar,
    shape_of,
    whole,
)

for _name, _value in {
    **{"pi": math.pi, "e": math.e, "i j": 1j},
    **{"realmax": sys.float_info.max, "realmin": sys.float_info.min},
}.items():
    builtin(_name)((lambda value: lambda: value)(_value))


def _continued(name: str) -> Callable[[Value], Value]:
    """Outside its real domain a function is complex."""
    fast, general = getattr(math, name), getattr(np, name)

    def function(value: Value) -> Value:
        if type(value) is float:
            with suppress(ValueError, OverflowError):
                return fast(value)
        result = general(x := numbers(value))
        is_outside = np.isnan(result) & ~np.isnan(x)
        return np.where(is_outside, general(x + 0j), result) if is_outside.any() else result

    return function


_REAL = "exp expm1 log log2 log10 log1p sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
for _name in _REAL.split():
    builtin(_name)(_continued(_name))


def _remainder(a: Array, b: Array, exact: Callable[[Array, Array], Array]) -> Array:
    """A quotient that is whole but for rounding leaves nothing."""
    quotient = a / b
    is_whole = (b != np.round(b)) & (abs(quotient - np.round(quotient)) <= 2.3e-16 * abs(quotient))
    return np.where(is_whole, 0.0, exact(a, b))


def _standard(x: Array, mean: Any = 0.0, std: Any = 1.0) -> Array:
    return (x - mean) / std


def _normal_pdf(x: Array, mean: Any = 0.0, std: Any = 1.0) -> Array:
    return np.exp(-0.5 * _standard(x, mean, std) ** 2) / (std * math.sqrt(math.tau))


_OF_ANY: dict[str, Callable[..., Any]] = {
    name: (lambda function: lambda x: function(x))(getattr(np, name))
    for name in ("abs", "sign", "real", "imag", "conj", "angle", "isnan", "isinf", "isfinite")
}
_OF_REALS: dict[str, Callable[..., Any]] = {
    **{
        name: (lambda function: lambda x: function(x))(getattr(module, name))
        for module, names in ((np, "floor ceil cbrt"), (special, "erf erfc erfinv erfcinv gamma gammaln psi"))
        for name in names.split()
    },
    "fix": lambda x: np.trunc(x),
    "round": lambda x, digits=0.0: rounded(x * 10**digits) / 10**digits,
    "factorial": lambda n: np.round(special.gamma(n + 1)),
    "nchoosek": lambda n, k: np.round(special.comb(n.item(), k)),
    "mod": lambda a, b: np.where(b == 0, a, _remainder(a, b, np.mod)),
    "rem": lambda a, b: _remainder(a, b, np.fmod),
    "atan2": lambda y, x: np.atan2(y, x),
    "hypot": lambda x, y: np.hypot(x, y),
    "nthroot": lambda x, n: np.where(n % 2 == 1, np.sign(x) * abs(x) ** (1 / n), x ** (1 / n)),
    "eps": lambda x=1.0: np.spacing(abs(x)),
    "beta": lambda a, b: special.beta(a, b),
    "betaln": lambda a, b: special.betaln(a, b),
    "betainc betacdf": lambda x, a, b: special.betainc(a, b, x),
    "betainv": lambda p, a, b: special.betaincinv(a, b, p),
    "gammainc": lambda x, a: special.gammainc(a, x),
    "gamcdf": lambda x, a, b=1.0: special.gammainc(a, np.maximum(x, 0) / b),
    "gaminv": lambda p, a, b=1.0: special.gammaincinv(a, p) * b,
    "chi2cdf": lambda x, v: special.chdtr(v, np.maximum(x, 0)),
    "chi2inv": lambda p, v: 2 * special.gammaincinv(v / 2, p),
    "tcdf": lambda x, v: special.stdtr(v, x),
    "tinv": lambda p, v: special.stdtrit(v, p),
    "normcdf": lambda *given: special.ndtr(_standard(*given)),
    "normpdf": _normal_pdf,
    "norminv": lambda p, mean=0.0, std=1.0: mean + std * special.ndtri(p),
    "logncdf": lambda x, *moments: special.ndtr(_standard(np.log(np.maximum(x, 0)), *moments)),
    "lognpdf": lambda x, *moments: np.where(x <= 0, 0, _normal_pdf(np.log(x), *moments) / x),
    "logninv": lambda p, mean=0.0, std=1.0: np.exp(mean + std * special.ndtri(p)),
}


def _numeric(value: Value) -> Array:
    """Text here would be an option, such as 'upper', which must not pass for numbers."""
    if isinstance(value, str):
        raise TypeError
    return reals(value)


for _name, _function in _OF_ANY.items():
    builtin(_name)(elementwise(_function))
for _name, _function in _OF_REALS.items():
    builtin(_name)(elementwise(_function, _numeric))
for _name, _op in {
    **{"plus": "+", "minus": "-", "times": ".*", "rdivide": "./", "power": ".^", "and": "&", "or": "|"},
    **{"mtimes": "*", "mrdivide": "/", "mldivide linsolve": "\\", "mpower": "^"},
    **{"eq": "==", "ne": "~=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="},
}.items():
    builtin(_name, is_cubic=True)((lambda op: lambda a, b: binary(op, a, b))(_op))
for _name, _op in {"uminus": "-", "not": "~", "transpose": ".'", "ctranspose": "'"}.items():
    builtin(_name)(UNARY[_op])

builtin("xor")(elementwise(lambda a, b: a != b, logical))
builtin("logical")(logical)
builtin("double full")(lambda x: numbers(x))
builtin("complex")(elementwise(lambda a, b: a + 1j * b, reals))


def _integer(kind: Any) -> Callable[[Value], Value]:
    bounds = np.iinfo(kind)
    return lambda x: Integer(
        np.clip(np.nan_to_num(rounded(reals(x)).item()), float(bounds.min), float(bounds.max))
    )


for _name in (f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)):
    builtin(_name)(_integer(_name))


def _matrix(value: Value) -> Array:
    elements = numbers(value)
    if elements.ndim > 2 or not np.isfinite(elements).all():
        raise Failure("a matrix has more than two dimensions, or elements that are not finite")
    return elements


for _name, _function in {
    **{"inv": np.linalg.inv, "pinv": linalg.pinv, "det": np.linalg.det, "rank": np.linalg.matrix_rank},
    **{"trace": np.trace, "expm": linalg.expm, "sqrtm": linalg.sqrtm, "cond": np.linalg.cond},
    "rcond": lambda a: 1 / np.linalg.cond(a, 1),
    "svd": lambda a: linalg.svdvals(a)[:, None],
}.items():
    builtin(_name, is_cubic=True)((lambda function: lambda a: function(_matrix(a)))(_function))

builtin("dlyap", is_cubic=True)(lambda a, q: linalg.solve_discrete_lyapunov(_matrix(a), _matrix(q)))
builtin("dot")(lambda a, b: np.vdot(_vector(a), _vector(b)))
builtin("polyval")(lambda p, x: np.polyval(_vector(p, 1000), numbers(x)))
builtin("roots")(lambda p: np.roots(_vector(p, 300))[:, None])
builtin("polyfit")(
    lambda x, y, n: np.linalg.lstsq(np.vander(_vector(x, 10**5), _degree(n) + 1), _vector(y))[0]
)


def _vector(value: Value, longest: float = math.inf) -> Array:
    if 1 not in shape_of(value) or len(elements := flat(numbers(value))) > longest:
        raise ValueError
    return elements


def _degree(value: Value) -> int:
    return range(100)[abs(whole(value))]


@builtin("conv")
def _convolution(a: Value, b: Value) -> Value:
    product = np.convolve(_vector(a, 10**4), _vector(b, 10**4))
    return product[:, None] if shape_of(a)[0] > 1 else product


@builtin("interp1")
def _interpolation(x: Value, y: Value, at: Value) -> Value:
    order = np.argsort(_vector(x))
    return np.interp(reals(at), _vector(x)[order], _vector(y)[order], np.nan, np.nan)


@builtin("norm", is_cubic=True)
def _norm(value: Value, kind: Value = 2.0) -> Value:
    elements = numbers(value)
    if kind == "fro" or not elements.size:
        return np.linalg.norm(elements.ravel())
    order: Any = float(kind) if isinstance(kind, str) else scalar(kind)
    return np.linalg.norm(elements.ravel() if 1 in elements.shape else _matrix(elements), order)


@builtin("kron")
def _kronecker(a: Value, b: Value) -> Value:
    require_room((*shape_of(a), *shape_of(b)))
    return np.kron(numbers(a), numbers(b))


@builtin("chol", is_cubic=True)
def _cholesky(a: Value, side: str = "upper", *, nargout: int) -> Value:
    try:
        factor = linalg.cholesky(_matrix(a), lower={"lower": True, "upper": False}[side])
    except np.linalg.LinAlgError:
        if nargout < 2:
            raise MatlabError("the matrix is not positive definite") from None
        raise
    return factor, 0


@builtin("eig", is_cubic=True)
def _eigenvalues(a: Value, *, nargout: int) -> Value:
    matrix = _matrix(a)
    values, vectors = np.linalg.eigh(matrix) if (matrix == matrix.conj().T).all() else np.linalg.eig(matrix)
    return (vectors, np.diag(values)) if nargout > 1 else values[:, None]
