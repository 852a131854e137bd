"""Write what the methods of a run and of a study have in common, and list the works they cite."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from fabisearch_cli.core.series import Kind
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings
from fabisearch_cli.wording import counted, listed

_MOST_NAMED_CONFOUNDS = 9
_SOLVERS = {
    "kl": "multiplicative updates of the Kullback-Leibler divergence (Lee and Seung, 2001)",
    "euclidean": "multiplicative updates of the squared error (Lee and Seung, 2001)",
    "als": "alternating least squares by coordinate descent",
    "sparse": "L1-penalised least squares by coordinate descent",
}
# By the authors as a text names them, and the year.
_WORKS = {
    ("Abraham et al.", 2014): "Abraham A, et al. (2014). Machine learning for neuroimaging with "
    "scikit-learn. Frontiers in Neuroinformatics 8:14.",
    ("Bell and McCaffrey", 2002): "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors "
    "for linear regression with multi-stage samples. Survey Methodology 28:169–181.",
    ("Benjamini and Hochberg", 1995): "Benjamini Y, Hochberg Y (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57:289–300.",
    ("Besag and Clifford", 1991): "Besag J, Clifford P (1991). Sequential Monte Carlo p-values. "
    "Biometrika 78:301–304.",
    ("Chen and Qin", 2010): "Chen SX, Qin YL (2010). A two-sample test for high-dimensional data "
    "with applications to gene-set testing. Annals of Statistics 38:808–835.",
    ("Cribben and Yu", 2017): "Cribben I, Yu Y (2017). Estimating whole-brain dynamics by using "
    "spectral clustering. Journal of the Royal Statistical Society C 66:607–627.",
    ("Gordon et al.", 2016): "Gordon EM, et al. (2016). Generation and evaluation of a cortical "
    "area parcellation from resting-state correlations. Cerebral Cortex 26:288–303.",
    ("Hubert and Arabie", 1985): "Hubert L, Arabie P (1985). Comparing partitions. Journal of "
    "Classification 2:193–218.",
    ("Kuang et al.", 2012): "Kuang D, Ding C, Park H (2012). Symmetric nonnegative matrix "
    "factorization for graph clustering. Proceedings of the SIAM International Conference on Data "
    "Mining, 106–117.",
    ("Lee and Seung", 2001): "Lee DD, Seung HS (2001). Algorithms for non-negative matrix "
    "factorization. Advances in Neural Information Processing Systems 13:556–562.",
    ("Liégeois et al.", 2017): "Liégeois R, et al. (2017). Interpreting temporal fluctuations in "
    "resting-state functional connectivity MRI. NeuroImage 163:437–455.",
    ("Nichols and Holmes", 2002): "Nichols TE, Holmes AP (2002). Nonparametric permutation tests "
    "for functional neuroimaging: a primer with examples. Human Brain Mapping 15:1–25.",
    ("Ondrus et al.", 2021): "Ondrus M, Olds E, Cribben I (2021). Factorized binary search: change "
    "point detection in the network structure of multivariate high-dimensional time series. "
    "arXiv:2103.06347.",
    ("Politis and Romano", 1992): "Politis DN, Romano JP (1992). A circular block-resampling "
    "procedure for stationary data. In Exploring the Limits of Bootstrap, 263–270. New York: "
    "Wiley.",
    ("Rousseeuw", 1987): "Rousseeuw PJ (1987). Silhouettes: a graphical aid to the interpretation "
    "and validation of cluster analysis. Journal of Computational and Applied Mathematics "
    "20:53–65.",
    ("Westfall and Young", 1993): "Westfall PH, Young SS (1993). Resampling-Based Multiple "
    "Testing. New York: Wiley.",
    ("Winkler et al.", 2014): "Winkler AM, et al. (2014). Permutation inference for the general "
    "linear model. NeuroImage 92:381–397.",
}


def parcel_sentences(s: Settings, kind: Kind) -> list[str]:
    """Say how the ROI series were extracted from images; nothing for a table."""
    if kind not in ("volumes", "grayordinates", "maps"):
        return []
    is_gordon = s.atlas == DEFAULT_ATLAS
    atlas = "the Gordon atlas (Gordon et al., 2016)" if is_gordon else Path(s.atlas).name
    smoothing = f" after smoothing at {s.smooth:g} mm FWHM" if s.smooth else ""
    how, units = (
        ("fitted by least squares to the maps", "maps")
        if kind == "maps"
        else ("averaged within the parcels", "parcels")
    )
    return [
        f"Signals were {how} of {atlas}{smoothing}, keeping {units} that were at least "
        f"{s.min_coverage:.0%} covered."
    ]


def cleaning_sentences(s: Settings, regressors: Sequence[str]) -> list[str]:
    """Say how the series were detrended, filtered, denoised and scaled; nothing if they weren't."""
    steps = ["detrended"] if s.detrend else []
    if s.high_pass and s.low_pass:
        steps.append(
            f"band-pass filtered at {s.high_pass:g}–{s.low_pass:g} Hz (4th-order Butterworth)"
        )
    elif s.high_pass or s.low_pass:
        steps.append(
            f"{'high' if s.high_pass else 'low'}-pass filtered at {s.high_pass or s.low_pass:g} "
            "Hz (4th-order Butterworth)"
        )
    if len(regressors) > _MOST_NAMED_CONFOUNDS:
        steps.append(f"regressed on the confounds of the strategy '{s.denoise}'")
    elif regressors:
        steps.append(f"regressed on {counted(len(regressors), 'confound')} ({listed(regressors)})")
    steps += ["z-scored"] if s.standardize else []
    return [f"The series were {listed(steps)}."] if steps else []


def factorisation_sentence(s: Settings, ranks: Iterable[int]) -> str:
    """Say how the detector's NMF was fitted, at the rank or ranks that it used."""
    lowest, *others = sorted(set(ranks))
    at = f"ranks {lowest} to {others[-1]}" if others else f"rank {lowest}"
    chosen = f", chosen {method_of(s).rank_basis}" if s.rank == "auto" else ""
    shift = f"the series plus {s.shift:g}" if s.shift else "the series"
    return (
        f"Non-negative matrix factorisation of {shift} used {_SOLVERS[s.algorithm]} at "
        f"{at}{chosen}."
    )


def cited_in(text: str) -> list[str]:
    """List the works that a text cites as "Name, 2014" or "Name (2014)", by first author."""
    return sorted(
        work
        for (authors, year), work in _WORKS.items()
        if re.search(rf"{re.escape(authors)}(, | \(){year}", text)
    )
