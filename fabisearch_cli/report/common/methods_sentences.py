"""Write what the methods of a run and of a study have in common, and list the works they cite."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from fabisearch_cli.core.series import Kind
from fabisearch_cli.detection.method import ADJUSTED, NULL, method_of
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings
from fabisearch_cli.wording import counted, listed

_MOST_NAMED_CONFOUNDS = 9
_SOLVERS = {
    "kl": "multiplicative updates of the Kullback-Leibler divergence (Lee and Seung, 2001)",
    "euclidean": "multiplicative updates of the squared error (Lee and Seung, 2001)",
    "als": "alternating least squares by coordinate descent",
    "sparse": "L1-penalised least squares by coordinate descent",
}
_LONG_STEPS = ", followed in Runge-Kutta-Chebyshev steps (van der Houwen and Sommeijer, 1980)"
_STABLE = (
    "Each factorisation of a segment was a symmetric one (Kuang et al., 2012) of the positive "
    "correlations in a circular block bootstrap resample (Politis and Romano, 1992), after each "
    "volume had been centred and scaled across ROIs; the consensus is the mean cosine similarity "
    "of two ROIs' squared loadings."
)
# By the authors as a text names them, and the year.
_WORKS = {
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
    ("van der Houwen and Sommeijer", 1980): "van der Houwen PJ, Sommeijer BP (1980). On the "
    "internal stability of explicit, m-stage Runge-Kutta methods for large m-values. Zeitschrift "
    "für Angewandte Mathematik und Mechanik 60:479–485.",
    ("Westfall and Young", 1993): "Westfall PH, Young SS (1993). Resampling-Based Multiple "
    "Testing. New York: Wiley.",
    ("Winkler et al.", 2014): "Winkler AM, et al. (2014). Permutation inference for the general "
    "linear model. NeuroImage 92:381–397.",
}


@dataclass(frozen=True)
class MethodsText:
    """Paragraphs that an author can paste, and the details that follow them."""

    paragraphs: list[str]
    supplement: list[str]

    @property
    def references(self) -> list[str]:
        """The works that are cited."""
        return cited_in(" ".join([*self.paragraphs, *self.supplement]))

    def __str__(self) -> str:
        cited = ["References", "\n".join(self.references)] * bool(self.references)
        return "\n\n".join([*self.paragraphs, "Supplement", *self.supplement, *cited]) + "\n"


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
    stepping = _LONG_STEPS if (s.algorithm, s.stepping) == ("kl", "long") else ""
    return (
        f"Non-negative matrix factorisation of {shift}, at {at}{chosen}, used "
        f"{_SOLVERS[s.algorithm]}{stepping}."
    )


def detection_sentences(s: Settings) -> tuple[str, str]:
    """Say how a run's change points were found: in short, and the details if there are more."""
    method = method_of(s)
    if method.rule(s) != "refined":
        return method.methods_text(s), ""
    return (
        f"Change points in connectivity, at least {s.min_volumes} volumes apart, were proposed by "
        "factorized binary search (FaBiSearch; Ondrus et al., 2021) and by a kernel two-sample "
        f"statistic. Each was located with that statistic, and tested against {NULL} at "
        f"α = {s.alpha:g}, {ADJUSTED}."
    ), method.methods_text(s)


def network_sentences(s: Settings, n_clusters: int | None = None) -> tuple[str, str]:
    """Say how each segment's network was estimated: in short, and the details if there are more."""
    is_stable = s.network_method == "stable"
    how = "k-means" if is_stable else "complete linkage"
    if s.clusters == "auto":
        cut = f"partitioned by {how} into the number of clusters most stable across resamples"
    elif s.clusters:
        most = f"{'' if is_stable else 'at most '}{counted(n_clusters or s.clusters, 'cluster')}"
        cut = f"partitioned into {most} by {how}"
    elif s.edges:
        cut = f"thresholded to come closest to {s.edges} edges"
    else:
        cut = f"thresholded at {listed([f'{level:g}' for level in s.threshold])}"
    fits = f"{s.network_runs} non-negative matrix factorisations"
    if not is_stable:
        fits += " (Ondrus et al., 2021)"
    return f"Each segment's network was the consensus of {fits}, {cut}.", _STABLE * is_stable


def cited_in(text: str) -> list[str]:
    """List the works that a text cites as "Name, 2014" or "Name (2014)", by first author."""
    cited = (
        work
        for (authors, year), work in _WORKS.items()
        if re.search(rf"{re.escape(authors)}(, | \(){year}", text)
    )
    return sorted(cited, key=str.casefold)
