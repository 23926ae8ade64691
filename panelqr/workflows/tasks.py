"""Running many fits as independent joblib tasks, and warning once for all of them."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import joblib
from tqdm.auto import tqdm

from panelqr import _checks
from panelqr._parallel import cores, single_blas, wants_progress
from panelqr.estimation.plan import Plan
from panelqr.exceptions import PanelQRWarning, warn


def fit_plan(options: Mapping[str, Any], seed: Any, checkpoint: Any, own: tuple[str, ...]) -> Plan:
    """The plan of each single fit. ``own`` names the workflow's other keywords, for the error."""
    _checks.known_keywords(options, (*Plan.__dataclass_fields__, *own))
    _checks.resumable(checkpoint, seed)
    return Plan(**options, seed=seed, n_jobs=1, progress=False)


def _run(key: int, task: Callable[[], Any]) -> tuple[int, Any]:
    # A task keeps its chains to itself, rather than send them back to a cluster that is full.
    with joblib.parallel_config(backend="sequential"), single_blas():
        return key, task()


def run_tasks(
    tasks: Mapping[int, Callable[[], Any]],
    n_jobs: int | None,
    progress: bool | None,
    label: str,
    done: int = 0,
) -> Iterator[tuple[int, Any]]:
    """Yield each task's key and result as it finishes."""
    workers = min(cores(n_jobs), max(len(tasks), 1))
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    hidden = not wants_progress(progress)
    with tqdm(desc=label, total=done + len(tasks), initial=done, disable=hidden) as bar:
        for result in parallel(joblib.delayed(_run)(*each) for each in tasks.items()):
            bar.update()
            yield result


def gather(cautions: Mapping[str, tuple[str, ...]], noun: str) -> tuple[str, ...]:
    """One caution of each kind, from those of many fits. Kinds differ in their opening words."""
    kinds: dict[str, dict[str, str]] = {}
    for label, texts in cautions.items():
        for text in texts:
            opening = " ".join(re.sub(r"[\d.,]+", "", text).split()[:5])
            kinds.setdefault(opening, {})[label] = text
    gathered = []
    for texts_by_label in kinds.values():
        labels = list(texts_by_label)
        listed = ", ".join(labels[:5]) + " and others" * (len(labels) > 5)
        # A workflow does not keep the chains' state, so its fits cannot be extended.
        text = re.sub(r" to fit\(\), or call extend\(\)[^.]*", "", texts_by_label[labels[0]])
        gathered.append(
            f"{text} (This is {noun} {labels[0]}. The like holds in "
            f"{len(labels)} of {len(cautions)} fits: {listed}.)"
        )
    return tuple(gathered)


@contextmanager
def warning_once() -> Iterator[None]:
    """Give each warning once, however many horizons raise it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PanelQRWarning)
        yield
    for text, category in dict.fromkeys((str(each.message), each.category) for each in caught):
        warn(text, category)  # type: ignore[arg-type]
