"""What the long studies share: replications kept in a file, so that a study resumes."""

import argparse
import json
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import joblib
import numpy as np

import panelqr as pq

Key = tuple[Any, ...]


def arguments(description: str, name: str, replications: int) -> argparse.ArgumentParser:
    """The options that every study takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replications", type=int, default=replications)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; 0 only prints the table")
    parser.add_argument("--file", type=Path, default=Path("output") / f"{name}.jsonl")
    return parser


def _one(task: Callable[..., dict[str, Any]], key: Key) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.PanelQRWarning)
        result = task(*key)
    return json.dumps([key, {name: np.asarray(value).tolist() for name, value in result.items()}])


def replicate(
    task: Callable[..., dict[str, Any]], keys: Iterable[Key], file: Path, jobs: int
) -> dict[Key, dict[str, Any]]:
    """Run ``task(*key)`` for each key that the file lacks, and return all that it then holds."""

    def read() -> dict[Key, dict[str, Any]]:
        lines = file.read_text().splitlines() if file.exists() else []
        # A line that an interruption cut short is run again.
        return {tuple(k): v for k, v in (json.loads(s) for s in lines if s.endswith("}]"))}

    keys, done = list(keys), read()
    if jobs:
        file.parent.mkdir(parents=True, exist_ok=True)
        calls = (joblib.delayed(_one)(task, key) for key in keys if key not in done)
        with file.open("a") as out:
            for line in joblib.Parallel(jobs, return_as="generator_unordered")(calls):
                print("\n" + line, end="", file=out, flush=True)
        done = read()
    return {key: done[key] for key in keys if key in done}


def shares(values: np.ndarray) -> str:
    """Several shares in one cell."""
    return " ".join(f"{share:.2f}".removeprefix("0") for share in values)


def intervals(errors: np.ndarray) -> list[str]:
    """By level, the coverage of 90% intervals and their width over an oracle's.

    ``errors`` is runs, by the estimate and the two ends less the truth, by levels, by any terms.
    """
    error, lower, upper = errors.reshape(*errors.shape[:3], -1).swapaxes(0, 1)
    width = (upper - lower).mean(axis=0) / (3.29 * error.std(axis=0, ddof=1))
    covered = ((lower <= 0) & (upper >= 0)).mean(axis=(0, 2))
    return [shares(covered), " ".join(f"{each:.1f}" for each in width.mean(axis=1))]


def markdown(header: list[str], rows: Iterable[list[str]]) -> str:
    """A table as the docs hold it."""
    return "\n".join(
        "| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]
    )
