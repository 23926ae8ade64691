"""The groups of rows that may depend on each other."""

from typing import Any

import numpy as np
import pandas as pd

from panelqr.data.frames.columns import factorize
from panelqr.data.frames.structure import Variables
from panelqr.data.source import Source, align


def _names(cluster: Any, variables: Variables) -> dict[str, list[str]]:
    """For each name given, its column or those that ``"a:b"`` joins. Nothing if labels were."""
    names = [cluster] if isinstance(cluster, str) else cluster
    few = isinstance(names, list | tuple) and len(names) < len(variables.frame)
    if not (few and all(isinstance(name, str) for name in names)):
        return {}
    return {n: [n] if n in variables else [part.strip() for part in n.split(":")] for n in names}


def columns_named(cluster: Any, frame: pd.DataFrame) -> list[str]:
    """The columns that ``cluster`` names."""
    return [part for parts in _names(cluster, Variables(frame)).values() for part in parts]


def _ways(variables: Variables, cluster: Any) -> dict[str, list[Any]]:
    """By name, the columns that make up each way of clustering."""
    for part in columns_named(cluster, variables.frame):
        if part not in variables:
            raise ValueError(f"cluster names {part!r}. The columns are {variables.names[:30]}.")
    if names := _names(cluster, variables):
        return {name: [variables[part] for part in parts] for name, parts in names.items()}
    if not pd.api.types.is_list_like(cluster):
        raise TypeError(f"cluster must name a column or two, as cluster='region', not {cluster!r}.")
    labels = align(cluster, variables.frame.index, "cluster")
    frame = labels.to_frame(labels.name or "cluster") if labels.ndim == 1 else labels
    return {str(name): [values] for name, values in frame.items()}


def read(variables: Variables, cluster: Any, place: np.ndarray) -> dict[str, np.ndarray]:
    """For each way of clustering, the codes of the frame's rows at ``place``; -1 if missing."""
    ways = {} if cluster is None else _ways(variables, cluster)
    if len(ways) > 2:
        raise ValueError(
            f"cluster takes one column or two, not {len(ways)}. For one cluster of each "
            "combination, join the names, as in cluster='region:year'."
        )
    found = {}
    for name, columns in ways.items():
        codes = np.array([factorize(values)[0][place] for values in columns])
        joined = np.zeros(len(place), np.int64)
        for each in codes + 1:
            joined = np.unique(joined * (each.max(initial=0) + 1) + each, return_inverse=True)[1]
        found[name] = np.where((codes < 0).any(axis=0), -1, joined).astype(np.int64)
    return found


def of_rows(source: Source, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The clusters of the rows to fit, numbered from 0."""
    found = {}
    for name, codes in source.clusters.items():
        if len(missing := rows[codes[rows] < 0]):
            raise ValueError(
                f"The cluster {name!r} is missing in {source.describe(missing[0])}. Fill it in, "
                "or leave the row out."
            )
        found[name] = np.unique(codes[rows], return_inverse=True)[1]
        if not found[name].any():
            raise ValueError(
                f"All rows are in one cluster of {name!r}, which leaves nothing to measure errors "
                "by. Cluster by a column with more values."
            )
    return found
