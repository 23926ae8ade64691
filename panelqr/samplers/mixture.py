"""The asymmetric Laplace mixture's latent precisions, and normals, in loops that vectorise.

Library generators and library logarithms are calls, which stop the compiler from vectorising.
So the random bits are SplitMix64 of a counter, and the logarithm and sine are short series.
A cell's draw depends only on the key and the cell, however the cells are shared among threads.
"""

import math

import numpy as np

from panelqr.samplers.compiled import compiled
from panelqr.samplers.simd import widest_vectors

_F = np.float32
_U = np.uint64


@compiled
def _bits(key: np.uint64, counter: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014) at a given position of its stream."""
    z = key + _U(counter) * _U(0x9E3779B97F4A7C15)
    z = (z ^ (z >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> _U(27))) * _U(0x94D049BB133111EB)
    return z ^ (z >> _U(31))


@compiled
def _uniform(bits: np.uint64, start: int, width: int) -> np.float32:
    field = np.int32((bits >> _U(start)) & _U((1 << width) - 1))
    return (_F(field) + _F(0.5)) * _F(1.0 / (1 << width))


@compiled
def _log(x: np.float32) -> np.float32:
    """Split off a power of two, leaving m within a factor sqrt(2) of 1; log m = 2 atanh(s)."""
    bits = _F(x).view(np.int32)
    exponent = np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23)
    m = np.int32(bits - (exponent << np.int32(23))).view(np.float32)
    s = (m - _F(1)) / (m + _F(1))
    t = s * s
    series = _F(2) + t * (_F(2 / 3) + t * (_F(2 / 5) + t * _F(2 / 7)))
    return _F(np.int32(exponent)) * _F(math.log(2)) + s * series


@compiled
def _sine(x: np.float32) -> np.float32:
    """Taylor's series, which is accurate to float32 within pi / 2 of zero."""
    t = x * x
    inner = _F(-1 / 5040) + t * (_F(1 / 362880) - t * _F(1 / 39916800))
    return x * (_F(1) + t * (_F(-1 / 6) + t * (_F(1 / 120) + t * inner)))


@compiled
def draw_normals(key: np.uint64, normals: np.ndarray) -> None:
    """Fill an array with standard normals, by the transform of Box and Muller (1958)."""
    widest_vectors()
    for cell in range(normals.size):
        bits = _bits(key, cell)
        sine = _sine(_F(math.pi) * (_uniform(bits, 0, 22) - _F(0.5)))
        normals[cell] = math.sqrt(_F(-2) * _log(_uniform(bits, 22, 22))) * sine


@compiled
def draw_precisions(
    key: np.uint64, first: int, cap: np.float32, residual: np.ndarray, precision: np.ndarray
) -> None:
    """Draw ``precision`` ~ inverse Gaussian with mean ``1 / (2 |residual|)`` and shape 1/4.

    The residuals are in units of their scale, and are multiplied in place by the draws. This is
    the method of Michael, Schucany and Haas (1976), rearranged so that a zero residual is safe.
    """
    widest_vectors()
    for cell in range(residual.size):
        bits = _bits(key, first + cell)
        sine = _sine(_F(math.pi / 2) * _uniform(bits, 0, 22))
        chi_square = _F(-2) * _log(_uniform(bits, 22, 22)) * sine * sine
        size = _F(abs(residual[cell]))
        root = size + chi_square + math.sqrt(chi_square * (chi_square + _F(2) * size))
        smaller = _uniform(bits, 44, 20) * (root + size) <= root
        above = _F(0.5) if smaller else _F(0.5) * root
        below = root if smaller else size * size
        value = above / below
        value = cap if value > cap else value
        precision[cell] = value
        residual[cell] *= value
