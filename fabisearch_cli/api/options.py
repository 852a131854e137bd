"""Written by `python -m tools.derive_options` from the settings. Edit those, not this."""

from collections.abc import Sequence
from os import PathLike
from typing import Literal, TypedDict

from numpy.typing import ArrayLike


class Options(TypedDict, total=False):
    """The keyword options of the functions: the keys of an experiment's YAML, without its blocks.

    Examples
    --------
    >>> from fabisearch_cli import Options
    >>> quick: Options = {"method": "scan", "networks": False}  # for detect(series, **quick)
    """

    atlas: str | PathLike[str]
    """Parcellation: a name, a label image, 4D maps, a CIFTI dlabel or a GIFTI label file.
    Default: gordon333."""
    labels: str | PathLike[str] | ArrayLike | None
    """Table of the ROIs' names, communities and coordinates."""
    tr: float | None
    """Repetition time, in seconds. Default: the sidecar's, else the header's."""
    high_pass: float | None
    """High-pass cut-off in Hz; 0 is none. Default: 0.01 for images, none for tables."""
    low_pass: float | None
    """Low-pass cut-off in Hz; 0 is none. Default: 0.1 for images, none for tables."""
    filter: bool
    """Apply the high-pass and low-pass filter. Default: on."""
    detrend: bool | None
    """Remove a linear trend. Default: on for images, off for tables."""
    standardize: bool
    """z-score each ROI. Off by default with --shift 0. Default: on."""
    smooth: float | None
    """Gaussian smoothing of images, FWHM in mm."""
    mask: str | PathLike[str] | None
    """Brain mask, or none. Default: fMRIPrep's, where there is one."""
    min_coverage: float
    """Drop parcels with a smaller fraction of usable voxels. Default: 0.5."""
    confounds: str | PathLike[str]
    """Confounds table; auto finds fMRIPrep's from the run's name, or else a motion file beside
    the run, which only gives framewise displacement. Default: auto."""
    denoise: str | Sequence[str]
    """Confounds to regress out: paper (six motion parameters, white matter, CSF and global
    signal, as Ondrus et al.), nilearn's simple, scrubbing, compcor or ica_aroma, motion, all,
    none, or columns separated by commas. Default: paper."""
    dummy_scans: int | Literal["auto"]
    """Volumes to drop at the start; auto takes fMRIPrep's non-steady-state volumes. Default:
    auto."""
    fd_threshold: float | None
    """Censor (scrub) volumes whose framewise displacement exceeds this, in mm."""
    events: str | PathLike[str] | ArrayLike | None
    """BIDS events, drawn beside the change points: a file, a raw data set's folder, or none.
    Default: those that apply by BIDS inheritance."""
    transpose: bool | None
    """A table has its ROIs in rows. Default: detected automatically."""
    header: bool | None
    """A table's first row holds names. Default: detected automatically."""
    index: bool | None
    """A table's first column labels the rows. Default: detected automatically."""
    decimal: Literal["point", "comma"] | None
    """A table's decimal mark. Default: detected automatically."""
    encoding: str | None
    """Encoding of tables, labels and events, if not UTF-8. Default: detected automatically."""
    sheet: str | int | None
    """The Excel sheet or MATLAB variable to read, or one run of a stack: runs{2,1},
    signals(2,:,:), or [1,:,:] in a NumPy file. A * marks the axis of its runs: [*,:,:]."""
    censor: str | PathLike[str] | None
    """Censor file: a column of 1 and 0 or True and False, or FSL's spike matrix. With none,
    volumes that XCP-D interpolated are kept. Default: XCP-D's outliers."""
    motion_format: Literal["spm", "fsl", "afni", "hcp"] | None
    """Order and units of motion parameters without a header. Default: detected automatically."""
    name_pattern: str | None
    """Subject, session, task and run of files without BIDS names. It matches the end of the
    path, with * and {sub}, {ses}, {task}, {run}; a final [{sub}] is the position in a stack."""
    assume_space: bool
    """Skip the comparison of the run's and the atlas's space names. Default: off."""
    joins: str | Sequence[int]
    """For recordings joined end to end, the first volume of each later one, counted from 0. Each
    is cleaned alone, and a join is never a change point. auto goes by a run, session or
    subject column, a clock that restarts, and XCP-D's, AFNI's and CONN's files. Default:
    auto."""
    exclude_columns: str | Sequence[str]
    """A table's columns that are no ROIs, besides the confounds, counters and conditions that
    auto recognises. With none, only the index is left out. Default: auto."""
    count_removed: bool
    """Count volumes that were removed from the file, as shown by gaps in its time column or by
    XCP-D's or HALFpipe's record of dummy scans, so that times are the scanner's. Default: on."""
    method: Literal["fabisearch", "scan", "ncpd"]
    """How to find change points; scan skips FaBiSearch, and is the quickest. Default:
    fabisearch."""
    min_dist: int | str
    """δ, the shortest segment, in volumes or in seconds (60s). auto is 35 volumes, or a multiple
    where the run's autocorrelation needs it. Default: auto."""
    thin: int | Literal["auto"]
    """FaBiSearch fits the means of N consecutive volumes. auto is 1, unless the run is
    oversampled and --min-dist auto comes to more than 35. Default: auto."""
    rank: int | Literal["auto"]
    """Rank of the factorisation; for ncpd also its number of clusters. Default: auto."""
    rank_search: Literal["quick", "full"]
    """quick finishes only the most promising starts; full follows Ondrus et al. Default: quick."""
    n_runs: int
    """Random starts per fit. Default: 50."""
    n_reps: int
    """Repetitions in the permutation test (ncpd: 1000). Default: 100."""
    alpha: float
    """Significance level: the false discovery rate within a run. Default: 0.01."""
    test: Literal["welch", "wilcoxon", "ks"]
    """How permuted losses are compared. Default: welch."""
    stationary_check: bool
    """Test against stationary surrogate data; off, the original FaBiSearch test decides.
    Default: on."""
    refine: bool
    """The surrogate test moves, drops and adds change points; off, it only drops them. Default:
    on."""
    damping: float
    """Scales the surrogate test's ridge and the volumes that it trims from a run's ends.
    Default: 1."""
    algorithm: Literal["kl", "euclidean", "als", "sparse"]
    """NMF solver; Ondrus et al. use kl. Default: kl."""
    stepping: Literal["long", "exact"]
    """long follows the kl solver's path in a tenth of the time; exact makes every iteration.
    Default: long."""
    shift: float
    """Added to every entry; 0 leaves a non-negative table as it is. Default: 100."""
    shortcuts: bool
    """Skip random starts that cannot alter a comparison. Same results. Default: on."""
    networks: bool
    """Estimate a network for each segment. Default: on."""
    network_method: Literal["stable", "published"]
    """The estimator; published is the consensus of Ondrus et al. Default: stable."""
    clusters: int | Literal["auto"] | None
    """Link the ROIs within each of N clusters; auto takes the most stable N. Default: 7."""
    threshold: Sequence[float] | float
    """Link ROIs whose consensus is above L. May repeat."""
    edges: int | None
    """Use the threshold that comes closest to N edges."""
    network_runs: int
    """Number of factorisations that the consensus averages. Default: 100."""
    network_rank: int | None
    """Rank of the networks alone. Default: the rank if given, else 1.5 times the clusters."""
    bootstrap_blocks: Literal["auto", "sqrt"]
    """Block length of the networks' bootstrap: auto follows the run's autocorrelation; sqrt is
    the square root of the segment's length. Default: auto."""
    correlations: bool
    """Also write each segment's Pearson correlation matrix. Default: off."""
    as_published: bool
    """Follow Ondrus et al. in the iterations, rank search, test and networks. Default: off."""
    seed: int
    """Same seed, same results. Default: 0."""
