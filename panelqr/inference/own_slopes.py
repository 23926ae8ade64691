"""Instruments for the step, in which each unit has its own slopes on the terms that echo errors."""

from dataclasses import replace

import numpy as np

from panelqr.inference.echoes import Echoes
from panelqr.inference.feedback import demean, typical_length
from panelqr.inference.instruments import Instrument
from panelqr.inference.unit_fits import UnitFits, echoed
from panelqr.numerics.algebra import unit_grams, unit_products
from panelqr.samplers import Target

# A round leaves about a quarter. Solving exactly would fail where units have few rows to spare.
_ROUNDS = 5


def with_own_slopes(plain: list[Instrument], variances: np.ndarray) -> list[Instrument]:
    """The instruments of K terms on which units have their own slopes, of prior variances (N, K).

    Such slopes are divided by sums of squares that hold the errors too. Stein's lemma gives what
    that adds to the bias, for given instruments.
    """
    if not variances.any():
        return plain
    fits, eye, found = plain[0].fits, np.eye(len(plain)), plain
    own = fits.rest(np.column_stack([each.values for each in plain]))
    grams = unit_grams(own, fits.weights, fits.offsets)
    weights = np.linalg.inv(eye + grams * variances[:, None])
    inverse, gains = variances[:, :, None] * weights, np.transpose([z.gains for z in plain])
    for _ in range(_ROUNDS):
        z, bias = own + np.column_stack([each.correction for each in found]), 0 * gains
        for k, each in enumerate(plain):
            later = echoed(each.response, z, fits.offsets)
            sums = unit_products(own, later, fits.weights, fits.offsets)
            bias[:, k] += np.einsum("imn,imn->i", sums, inverse)
            bias += np.einsum("imn,in->im", sums, inverse[:, k])
        total = np.einsum("ikm,im->k", weights, bias)
        more = np.linalg.lstsq(np.einsum("ikm,im->km", weights, gains), total)[0]
        found = [replace(z, gamma=z.gamma + added) for z, added in zip(plain, more, strict=True)]
    return found


def echoed_widths(target: Target, widths: np.ndarray, echoes: Echoes) -> np.ndarray:
    """The part of each row's width that the units' fits must not weight it by.

    Where a lag sets the widths, a weighted mean of later rows holds the square of an error, which
    steepens the lag's tail effect by about 1.5 / T of itself. To leave the weights out costs
    precision. The power that is left out, (N - T) / (N + T), has the least squared error.
    """
    units, length = target.n_units, typical_length(target.unit)
    if units <= length or not np.ptp(widths):
        return np.ones(len(widths))
    x, logs = target.boxed_x - target.boxed_x.mean(axis=0), np.log(widths)
    slopes = np.linalg.lstsq(x, logs)[0][echoes.terms]
    own = np.clip(x[:, echoes.terms] @ slopes, logs.min() - logs.mean(), logs.max() - logs.mean())
    return np.exp(own * (units - length) / (units + length))


def split_echoes(
    target: Target, fits: UnitFits, echoes: Echoes, free: np.ndarray, unequal: np.ndarray
) -> UnitFits:
    """The units' fits, with what shared effects take of each ``free`` echo as a column apart.

    That part holds none of a unit's errors, and the instruments allow for own slopes on the rest.
    A term holds it as unequally as units feel the factors, which gives their rows the variances
    ``unequal``. Left in the rest, that would magnify whatever bias the instruments leave.
    """
    chosen = np.isin(echoes.terms, target.varying) & free[echoes.terms]
    if not chosen.any():
        return fits
    terms, x = np.array(echoes.terms)[chosen], fits.x.copy()
    shared = demean(target.boxed_x[:, terms], [target.unit], target.weights)
    shared -= echoes.values[:, chosen]
    places = np.searchsorted(target.varying, terms)
    x[:, places] -= shared
    variances = 1 / fits.ridge[:, places] + np.outer(unequal, 1 / (shared.var(axis=0) + 1e-12))
    return replace(fits, x=np.c_[x, shared], ridge=np.c_[fits.ridge, 1 / variances])


def instruments(target: Target, fits: UnitFits, echoes: Echoes) -> dict[int, Instrument]:
    """Those of the terms that echo errors, by position. ``fits`` has all of a unit's columns."""
    count = len(target.varying)
    others = np.r_[np.flatnonzero(~np.isin(target.varying, echoes.terms)), count : fits.x.shape[1]]
    rest = replace(fits, x=fits.x.take(others, axis=1), ridge=fits.ridge[:, others])
    columns = zip(echoes.values.T, echoes.causes.T, echoes.responses.T, strict=True)
    plain = [Instrument.of(*each, rest) for each in columns]
    variances = target.joined(1 / fits.ridge[:, :count], np.zeros(1))[:, echoes.terms]
    return dict(zip(echoes.terms, with_own_slopes(plain, variances), strict=True))
