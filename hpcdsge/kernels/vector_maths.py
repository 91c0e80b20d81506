"""exp and log as polynomials, which run in all lanes at once where the C library's take one at a time.

Both are within 2 units in the last place, and give NaN, infinity and zero where the C library does.
"""

import math
import sys
from collections.abc import Sequence

import numpy as np

from hpcdsge.kernels.lanes import Lanes, integers

# log 2 in two parts. The first ends in zeros, so that its product with an exponent is exact.
_LOG2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG2_LOW = 1.9082149292705877e-10
# Adding this rounds a double to an integer, which then sits in its lowest bits.
_ROUNDER = 1.5 * 2.0**52
_MANTISSA_BITS, _BIAS = 52, 1023


def exp(x: Lanes) -> Lanes:
    """2ⁿ exp(r), with |r| at most half of log 2."""
    builder = x.builder
    x = x.replaced(x.compare(">", 710.0), 710.0).replaced(x.compare("<", -746.0), -746.0)
    rounded = x.times_plus(1 / math.log(2), _ROUNDER)
    n = rounded - _ROUNDER
    r = n.times_plus(-_LOG2_LOW, n.times_plus(-_LOG2_HIGH, x))
    series = (r * r).times_plus(_polynomial(r, [1 / math.factorial(k) for k in range(2, 14)]), r) + 1.0
    # 2ⁿ is applied in two halves, because it may itself overflow or be subnormal.
    exponent = builder.sub(rounded.bits, integers(_bits(_ROUNDER) - 2 * _BIAS))
    half = builder.lshr(exponent, integers(1))
    for biased in (half, builder.sub(exponent, half)):
        series *= Lanes.from_bits(builder, builder.shl(biased, integers(_MANTISSA_BITS)))
    return series


def log(x: Lanes) -> Lanes:
    """n log 2 + log(1 + f), with 1 + f between √½ and √2, where log(1 + f) = 2 atanh(f / (2 + f))."""
    builder = x.builder
    is_subnormal = x.compare("<", sys.float_info.min)
    normal = x.replaced(is_subnormal, x * 2.0**54)
    shift, root_half = integers(_MANTISSA_BITS), integers(_bits(math.sqrt(0.5)))
    exponent = builder.ashr(builder.sub(normal.bits, root_half), shift)
    f = Lanes.from_bits(builder, builder.sub(normal.bits, builder.shl(exponent, shift))) - 1.0
    n = Lanes.from_bits(builder, builder.add(exponent, integers(_bits(_ROUNDER)))) - _ROUNDER
    n = n.replaced(is_subnormal, n - 54.0)
    s = f / (f + 2.0)
    square = s * s
    tail = square.times_plus(_polynomial(square, [2 / k for k in range(3, 22, 2)]), -f)
    result = n.times_plus(_LOG2_HIGH, s.times_plus(tail, n * _LOG2_LOW) + f)
    result = x.replaced(x.compare("<", math.inf), result)  # infinity and NaN are their own logarithms
    return result.replaced(x.compare("==", 0.0), -math.inf).replaced(x.compare("<", 0.0), math.nan)


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Estrin's scheme, whose chain of dependent steps is shorter than Horner's."""
    terms = [Lanes.of(x.builder, coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [high.times_plus(x, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))
