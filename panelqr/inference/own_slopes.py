"""Instruments for the step, in which each unit has its own slopes on the terms that echo errors."""

from dataclasses import replace

import numpy as np

from panelqr.inference.echoes import Echoes
from panelqr.inference.feedback import demean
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
    inverse, gains = variances[:, :, None] * weights, np.transpose([z.traces[1] for z in plain])
    for _ in range(_ROUNDS):
        z, bias = own + np.column_stack([each.correction for each in found]), 0 * gains
        for k, each in enumerate(plain):
            later = echoed(each.response, z, fits.offsets)
            sums = unit_products(own, later, fits.weights, fits.offsets)
            bias[:, k] += np.einsum("imn,imn->i", sums, inverse)
            bias += np.einsum("imn,in->im", sums, inverse[:, k])
        total = np.einsum("ikm,im->k", weights, bias)
        more = np.linalg.lstsq(np.einsum("ikm,im->km", weights, gains), total)[0]
        found = [replace(each, more=added) for each, added in zip(plain, more, strict=True)]
    return found


def split_echoes(target: Target, fits: UnitFits, echoes: Echoes, free: np.ndarray) -> UnitFits:
    """The units' fits, with what shared effects take of each ``free`` echo as a column apart.

    That part holds none of a unit's errors, and the instruments allow for own slopes on the rest.
    """
    chosen = np.isin(echoes.terms, target.varying) & free[echoes.terms]
    if not chosen.any():
        return fits
    terms, x = np.array(echoes.terms)[chosen], fits.x.copy()
    shared = demean(target.boxed_x[:, terms], [target.unit], target.weights)
    shared -= echoes.values[:, chosen]
    places = np.searchsorted(target.varying, terms)
    x[:, places] -= shared
    return replace(fits, x=np.c_[x, shared], ridge=np.c_[fits.ridge, fits.ridge[:, places]])


def instruments(target: Target, fits: UnitFits, echoes: Echoes) -> dict[int, Instrument]:
    """Those of the terms that echo errors, by position. ``fits`` has all of a unit's columns."""
    count = len(target.varying)
    others = np.r_[np.flatnonzero(~np.isin(target.varying, echoes.terms)), count : fits.x.shape[1]]
    rest = replace(fits, x=fits.x.take(others, axis=1), ridge=fits.ridge[:, others])
    columns = zip(echoes.values.T, echoes.responses.T, strict=True)
    plain = [Instrument(values, response, rest, echoes.sizes) for values, response in columns]
    variances = target.joined(1 / fits.ridge[:, :count], np.zeros(1))[:, echoes.terms]
    return dict(zip(echoes.terms, with_own_slopes(plain, variances), strict=True))
