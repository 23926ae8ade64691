"""A fit as one dataset of numbers and JSON, and back. ``docs/storage.md`` gives the layout."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from panelqr.data import Design, Scaling
from panelqr.equations.part import part_named
from panelqr.estimation.coordinates import Coordinates
from panelqr.estimation.fit import Fit, Record
from panelqr.estimation.posterior import Posterior
from panelqr.exceptions import StorageError
from panelqr.storage.settings import plain, read_spec, write_spec
from panelqr.storage.upgrades import upgrade

if TYPE_CHECKING:
    import xarray as xr

_ARRAYS = ("x_centre", "x_scale", "driver_centre", "driver_scale", "mixing", "residual_edge")
_POSTERIOR, _DATA = "internal_", "data_"


def _array(values: list[Any] | None) -> np.ndarray | None:
    return None if values is None else np.array(values, dtype=float)


def _checksum(dataset: "xr.Dataset") -> int:
    """HDF5 notices a damaged layout, but not damaged numbers."""
    total = zlib.crc32(dataset.attrs["fit"].encode())
    for name in sorted(map(str, dataset.data_vars)):
        if name.startswith((_POSTERIOR, _DATA)):
            values = dataset[name].to_numpy()
            if values.dtype.kind in "OUT":
                total = zlib.crc32(json.dumps(values.tolist()).encode(), total)
            else:
                values = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
                total = zlib.crc32(values.reshape(-1).view(np.uint8).data, total)
    return total


def _signature(design: Design, coordinates: Coordinates) -> np.ndarray:
    """A few numbers that change if the rows are rebuilt in any other way."""
    panel = design.panel
    columns = [(panel.y - coordinates.y_centre) / coordinates.y_scale, coordinates.design(panel.x)]
    if panel.drivers is not None:
        columns.append(np.nan_to_num(coordinates.drivers(panel.drivers))[panel.period])
    columns.append(panel.effects)
    waves = np.cos(np.outer([0, 1, 2.5], np.arange(len(panel.y))))
    return waves @ np.column_stack([*columns, panel.unit, panel.period]) / len(panel.y)


def write_fit(fit: Fit) -> "xr.Dataset":
    """Everything that the results need, except the chains' state."""
    import xarray as xr

    design, coordinates, average = fit.design, fit.coordinates, fit.posterior.average
    meta, arrays = design.to_state()
    # These three are for readers without panelqr. Loading works from the draws.
    variables: dict[str, Any] = {
        "params": (("term", "tau"), coordinates.coefficients(average.mean(axis=(0, 1))).T),
        "bse": (("term", "tau"), coordinates.coefficients(average).std(axis=(0, 1), ddof=1).T),
        "unit_params": (
            ("entity", "term", "tau"),
            coordinates.coefficients(fit.posterior.unit_mean).swapaxes(1, 2),
        ),
    }
    for part in fit.posterior.parts:
        for name, axes in part.axes.items():
            variables[_POSTERIOR + name] = (axes.split(), fit.posterior.arrays[name])
    for name, values in arrays.items():
        # Arrays of one length share a dimension, as each costs the file a little.
        dimensions_of = [f"length{size}_{axis}" for axis, size in enumerate(values.shape)]
        variables[_DATA + name] = (dimensions_of, values)
    described = {
        "design": meta,
        "dtypes": {name: values.dtype.str for name, values in arrays.items()},
        "settings": write_spec(fit.spec),
        "record": plain(asdict(fit.record)),
        "parts": [part.name for part in fit.posterior.parts],
        "thin": int(fit.posterior.thin),
        "coordinates": {
            name: plain(getattr(coordinates, name)) for name in (*_ARRAYS, "y_centre", "y_scale")
        },
        "summary": plain(coordinates.scaling.summary),
        "signature": plain(_signature(design, coordinates)),
    }
    labels = {
        "tau": fit.spec.quantiles,
        "term": list(design.terms),
        "entity": [str(label) for label in design.entities],
    }
    attributes = {"formula": design.formula or "", "fit": json.dumps(described)}
    dataset = xr.Dataset(variables, labels, attributes)
    return dataset.assign_attrs(checksum=_checksum(dataset))


def read_fit(
    dataset: "xr.Dataset",
    functions: Mapping[str, Any] | None = None,
    components: Mapping[str, Any] | None = None,
) -> Fit:
    """Rebuild a fit from :func:`write_fit`'s dataset, with the user's own code supplied."""
    if _checksum(dataset) != dataset.attrs["checksum"]:
        raise StorageError(
            "The file is damaged or was edited: its contents do not match its checksum. Copy it "
            "again from its source, or fit and save again."
        )
    described = json.loads(dataset.attrs["fit"])
    names = [name for name in map(str, dataset.data_vars) if name.startswith(_POSTERIOR)]
    draws = {name.removeprefix(_POSTERIOR): dataset[name].to_numpy() for name in names}
    upgrade(int(dataset.attrs["panelqr_format"]), described, draws)
    parts = tuple(part for name in described["parts"] if (part := part_named(name)))
    if unknown := set(described["parts"]) - {part.name for part in parts}:
        raise StorageError(f"The saved model has the part {unknown.pop()!r}. Upgrade panelqr.")
    spec = read_spec(described["settings"], components)
    arrays = {
        name: dataset[_DATA + name].to_numpy().astype(dtype)
        for name, dtype in described["dtypes"].items()
    }
    design = Design.from_state(described["design"], arrays, functions)
    summary, stored = _array(described["summary"]), described["coordinates"]
    scaling = Scaling.fit(design.panel.x, design.terms, design.term_columns, spec.scaling, summary)
    coordinates = Coordinates(scaling, **stored | {name: _array(stored[name]) for name in _ARRAYS})
    if list(design.terms) != dataset["term"].to_numpy().tolist() or not np.allclose(
        _signature(design, coordinates), described["signature"], rtol=1e-7, atol=1e-7
    ):
        raise StorageError(
            "The formula no longer gives the rows that were fitted. Check that everything passed "
            "as functions= is defined as it was when the model was fitted."
        )
    draws = {name: draws[name] for part in parts for name in part.axes}
    record = described["record"]
    record |= {name: tuple(record[name]) for name in ("cautions", "lagged", "left_out")}
    posterior = Posterior(parts, draws, described["thin"])
    return Fit(design, spec, coordinates, posterior, Record(**record))
