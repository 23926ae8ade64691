"""The asymmetric Laplace mixture's latent precisions, and normals, in loops that vectorise.

Library generators and library logarithms are calls, which stop the compiler from vectorising.
So the random bits are SplitMix64 of a counter, and the logarithm and sine are short series.
A cell's draw depends only on the key and the cell, however the cells are shared among threads.
"""

import math

import numpy as np

from panelqr.numerics.compiled import compiled, in_place, inner
from panelqr.numerics.simd import widest_vectors

_F = np.float32
_U = np.uint64
_STRIDE = _U(0x9E3779B97F4A7C15)
_BLOCK, _MANY_NORMALS = 512, 1000


@inner
def _bits(position: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014), whose positions lie ``_STRIDE`` apart.

    Callers step along by adding, since AVX2 has no 64-bit multiply.
    """
    z = (position ^ (position >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> _U(27))) * _U(0x94D049BB133111EB)
    return z ^ (z >> _U(31))


@inner
def _uniform(bits: np.uint64, start: int, width: int) -> np.float32:
    field = np.int32((bits >> _U(start)) & _U((1 << width) - 1))
    return (_F(field) + _F(0.5)) * _F(1.0 / (1 << width))


@inner
def _log(x: np.float32) -> np.float32:
    """Split off a power of two, leaving m within a factor sqrt(2) of 1; log m = 2 atanh(s)."""
    bits = _F(x).view(np.int32)
    exponent = np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23)
    m = np.int32(bits - (exponent << np.int32(23))).view(np.float32)
    s = (m - _F(1)) / (m + _F(1))
    t = s * s
    series = _F(2) + t * (_F(2 / 3) + t * (_F(2 / 5) + t * _F(2 / 7)))
    return _F(np.int32(exponent)) * _F(math.log(2)) + s * series


@inner
def _sine(x: np.float32) -> np.float32:
    """Taylor's series, which is accurate to float32 within pi / 2 of zero."""
    t = x * x
    rest = _F(-1 / 5040) + t * (_F(1 / 362880) - t * _F(1 / 39916800))
    return x * (_F(1) + t * (_F(-1 / 6) + t * (_F(1 / 120) + t * rest)))


@in_place
def draw_normals(key: np.uint64, normals: np.ndarray) -> None:
    """Fill an array with standard normals, by the transform of Box and Muller (1958)."""
    widest_vectors()
    position = _U(key)
    for cell in range(normals.size):
        bits = _bits(position)
        position += _STRIDE
        sine = _sine(_F(math.pi) * (_uniform(bits, 0, 22) - _F(0.5)))
        normals[cell] = math.sqrt(_F(-2) * _log(_uniform(bits, 22, 22))) * sine


def normals(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """An array of standard normals. The compiled way is faster for all but a few."""
    if math.prod(shape) < _MANY_NORMALS:
        return rng.standard_normal(shape)
    out = np.empty(shape)
    draw_normals(np.uint64(rng.bit_generator.random_raw()), out.reshape(-1))
    return out


@compiled
def draw_precisions(
    key: np.uint64, first: int, cap: np.float32, residual: np.ndarray, precision: np.ndarray
) -> None:
    """Draw ``precision`` ~ inverse Gaussian with mean ``1 / (2 |residual|)`` and shape 1/4.

    The residuals are in units of their scale, and are multiplied in place by the draws. This is
    the method of Michael, Schucany and Haas (1976), rearranged so that a zero residual is safe.
    """
    widest_vectors()
    position = _U(key) + _U(first) * _STRIDE
    angles, radii, choices = np.empty(_BLOCK, _F), np.empty(_BLOCK, _F), np.empty(_BLOCK, _F)
    chi_squares = np.empty(_BLOCK, _F)
    # In one loop, each cell's long chain of dependent steps would leave the processor waiting.
    for start in range(0, residual.size, _BLOCK):
        residuals, precisions = residual[start : start + _BLOCK], precision[start : start + _BLOCK]
        for cell in range(residuals.size):
            bits = _bits(position)
            position += _STRIDE
            angles[cell], radii[cell] = _uniform(bits, 0, 22), _uniform(bits, 22, 22)
            choices[cell] = _uniform(bits, 44, 20)
        for cell in range(residuals.size):
            sine = _sine(_F(math.pi / 2) * angles[cell])
            chi_squares[cell] = _F(-2) * _log(radii[cell]) * sine * sine
        for cell in range(residuals.size):
            size, chi_square = _F(abs(residuals[cell])), chi_squares[cell]
            root = size + chi_square + math.sqrt(chi_square * (chi_square + _F(2) * size))
            smaller = choices[cell] * (root + size) <= root
            above = _F(0.5) if smaller else _F(0.5) * root
            below = root if smaller else size * size
            value = above / below
            value = cap if value > cap else value
            precisions[cell] = value
            residuals[cell] *= value
