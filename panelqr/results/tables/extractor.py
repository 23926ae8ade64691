"""What maketables reads of a level of a fit. panelqr never imports it, and only finds it loaded."""

import sys
from typing import Any

_STATS = {"N": "Observations", "n_clusters": "Clusters"}


class _Extractor:
    """maketables' extractor protocol. What is not here is as for a statsmodels result."""

    def __init__(self, kind: type, fallback: Any) -> None:
        self._kind, self._fallback = kind, fallback

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fallback, name)

    def can_handle(self, view: Any) -> bool:
        return isinstance(view, self._kind)

    def depvar(self, view: Any) -> str:
        # Before it had a heading for splits, only the outcome's name could show the level.
        return view._outcome if hasattr(self._fallback, "sample_split") else view.model.endog_names

    def sample_split(self, view: Any) -> str:
        return f"q{view.tau:g}"

    def fixef_string(self, view: Any) -> str:
        # It splits the names at plus signs, so one within a name takes its wide form.
        return "+".join(name.replace("+", "\N{FULLWIDTH PLUS SIGN}") for name in view._effects)

    def default_stat_keys(self, view: Any) -> list[str]:
        clusters = ["n_clusters"] * bool(view._clusters)
        return ["Common factor", "N", "Units", *clusters, "se_type", "pseudo_r2"]

    def supported_stats(self, view: Any) -> set[str]:
        return set(self.default_stat_keys(view))

    def stat(self, view: Any, key: str) -> Any:
        if key == "pseudo_r2":
            return view.prsquared
        if key == "se_type":
            return None
        return view._facts.get(_STATS.get(key, key))

    def vcov_info(self, view: Any) -> dict[str, Any]:
        return {"vcov_type": view.cov_type, "clustervar": list(view._clusters) or None}


def introduce(kind: type) -> None:
    """Register a class with maketables, if that is loaded, ahead of its own extractors.

    Its plug-in attributes would never be read, nor an extractor that ``register_extractor`` adds
    last: the one for statsmodels takes whatever has ``params``, ``bse`` and ``pvalues``.
    """
    module: Any = sys.modules.get("maketables.extractors")
    registry = getattr(module, "_EXTRACTOR_REGISTRY", None)
    if registry is not None and not any(isinstance(each, _Extractor) for each in registry):
        registry.insert(0, _Extractor(kind, module.StatsmodelsExtractor()))
