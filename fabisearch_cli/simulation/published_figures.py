"""The results of Ondrus, Olds and Cribben (arXiv:2103.06347), over 100 data sets each."""

from typing import Any

_MEASURES = (
    "rank",
    "tp_1",
    "fp_1",
    "tp_10",
    "fp_10",
    "hausdorff_as_published",
    "network_accuracy",
    "cpu_minutes",
)
_CORES = 48
_FABISEARCH: dict[str, tuple[Any, ...]] = {
    "sim1": (3.1, [], 0.08, [], 0.08, None, 1.0, 16.4 * _CORES),
    "sim2": (5.07, [0.85], 0.18, [0.99], 0.04, 0.0085, 1.0, 17.7 * _CORES),
    "sim3": (
        6.17,
        [0.39, 0.66, 0.49],
        1.57,
        [0.75, 0.81, 0.83],
        0.72,
        0.1369,
        0.9916,
        84.9 * _CORES,
    ),
    "sim4": (7.15, [0.79, 0.79], 0.65, [0.94, 0.96], 0.33, 0.035, 0.9969, 269.0 * _CORES),
    "sim5": (5.02, [0.78, 0.78], 0.56, [0.93, 0.94], 0.25, 0.0468, 0.9968, 14.1 * _CORES),
    "sim6": (6.29, [0.47, 0.51], 1.61, [0.96, 0.94], 0.69, 0.0425, 0.961, 103.8 * _CORES),
    "sim7": (5.4, [0.94], 0.24, [1.0], 0.13, 0.1677, 0.9884, 36.0 * _CORES),
    "sim8": (5.17, [0.67], 0.43, [0.93], 0.17, 0.0615, 0.9995, 23.5 * _CORES),
}
_NCPD: dict[str, tuple[Any, ...]] = {
    "sim1": ([], 0.89),
    "sim2": ([1.0], 0.04),
    "sim3": ([0.57, 0.36, 0.62], 2.12),
    "sim4": ([0.58, 0.54], 3.6),
    "sim5": ([0.49, 0.31], 1.6),
    "sim6": ([0.0, 0.0], 0.0),
    "sim7": ([1.0], 0.79),
    "sim8": ([0.16], 0.69),
}
_BY_METHOD: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "fabisearch": (_MEASURES, _FABISEARCH),
    "ncpd": (("tp_10", "fp_10"), _NCPD),
}


def published(simulation: str, method: str) -> dict[str, list[float]]:
    """Return each measure's published value, or one for each true change."""
    measures, table = _BY_METHOD.get(method, ((), {}))
    pairs = zip(measures, table.get(simulation, ()), strict=False)
    return {
        name: value if isinstance(value, list) else [value]
        for name, value in pairs
        if value is not None
    }
