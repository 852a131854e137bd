"""Declare the options on how an input is read and cleaned."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fabisearch_cli.settings.fields import OptionGroup, option, switch

DEFAULT_ATLAS = "gordon333"
PATH_KEYS = ("atlas", "labels", "mask", "confounds", "events", "censor")
# Values of those keys that name no file.
NOT_PATHS = {
    "atlas": (DEFAULT_ATLAS,),
    "mask": ("none",),
    "confounds": ("auto", "none"),
    "censor": ("none",),
    "events": ("none",),
}

_POSITIVE = "a number above 0"
_FILE = "the path of a file"


class ExtractionSettings(OptionGroup):
    """The options of the `extraction` block."""

    atlas: str = option(
        DEFAULT_ATLAS,
        "extraction",
        "NAME|FILE",
        f"{DEFAULT_ATLAS} or {_FILE}",
        "Parcellation: a name, a label image, 4D maps, a CIFTI dlabel or a GIFTI label file.",
        min_length=1,
    )
    labels: str | None = option(
        None, "extraction", "FILE", _FILE, "Table of the ROIs' names, communities and coordinates."
    )
    tr: float | None = option(
        None,
        "extraction",
        "SECONDS",
        _POSITIVE,
        "Repetition time, in seconds. Default: the sidecar's, else the header's.",
        gt=0,
    )
    high_pass: float | None = option(
        None,
        "extraction",
        "HZ",
        "a frequency of 0 or more",
        "High-pass cut-off in Hz; 0 is none. Default: 0.01 for images, none for tables.",
        ge=0,
        off=0,
    )
    low_pass: float | None = option(
        None,
        "extraction",
        "HZ",
        "a frequency of 0 or more",
        "Low-pass cut-off in Hz; 0 is none. Default: 0.1 for images, none for tables.",
        ge=0,
        off=0,
    )
    filter: bool = switch(True, "extraction", "Apply the high-pass and low-pass filter.")
    detrend: bool | None = switch(
        None, "extraction", "Remove a linear trend. Default: on for images, off for tables."
    )
    standardize: bool = switch(
        True, "extraction", "z-score each ROI. Off by default with --shift 0."
    )
    smooth: float | None = option(
        None,
        "extraction",
        "FWHM",
        "a width from 0 to 50 mm",
        "Gaussian smoothing of images, FWHM in mm.",
        ge=0,
        le=50,
        off=None,
    )
    mask: str | None = option(
        None,
        "extraction",
        "FILE",
        f"none or {_FILE}",
        "Brain mask, or none. Default: fMRIPrep's, where there is one.",
        off="none",
    )
    min_coverage: float = option(
        0.5,
        "extraction",
        "SHARE",
        "a number from 0 to 1",
        "Drop parcels with a smaller fraction of usable voxels.",
        ge=0,
        le=1,
    )
    confounds: str = option(
        "auto",
        "extraction",
        "FILE|auto|none",
        f"auto, none or {_FILE}",
        "Confounds table; auto finds fMRIPrep's from the run's name, or else a motion file beside "
        "the run, which only gives framewise displacement.",
        off="none",
    )
    denoise: str = option(
        "paper",
        "extraction",
        "NAME",
        "a preset's name or a list of columns",
        "Confounds to regress out: paper (six motion parameters, white matter, CSF and global "
        "signal, as Ondrus et al.), nilearn's simple, scrubbing, compcor or ica_aroma, motion, "
        "all, none, or columns separated by commas.",
        off="none",
    )
    dummy_scans: Annotated[int, Field(ge=0)] | Literal["auto"] = option(
        "auto",
        "extraction",
        "N|auto",
        "auto or a whole number of 0 or more",
        "Volumes to drop at the start; auto takes fMRIPrep's non-steady-state volumes.",
    )
    fd_threshold: float | None = option(
        None,
        "extraction",
        "MM",
        _POSITIVE,
        "Censor (scrub) volumes whose framewise displacement exceeds this, in mm.",
        gt=0,
        off=None,
    )
    events: str | None = option(
        None,
        "extraction",
        "FILE",
        f"none or {_FILE}",
        "BIDS events, drawn beside the change points: a file, a raw data set's folder, or none. "
        "Default: those that apply by BIDS inheritance.",
        off="none",
    )
    transpose: bool | None = switch(
        None, "extraction", "A table has its ROIs in rows. Default: detected automatically."
    )
    header: bool | None = switch(
        None, "extraction", "A table's first row holds names. Default: detected automatically."
    )
    index: bool | None = switch(
        None,
        "extraction",
        "A table's first column labels the rows. Default: detected automatically.",
    )
    decimal: Literal["point", "comma"] | None = option(
        None,
        "extraction",
        "",
        "point or comma",
        "A table's decimal mark. Default: detected automatically.",
    )
    encoding: str | None = option(
        None,
        "extraction",
        "NAME",
        "an encoding such as cp1252",
        "Encoding of tables, labels and events, if not UTF-8. Default: detected automatically.",
    )
    sheet: str | None = option(
        None,
        "extraction",
        "NAME",
        "a name",
        "The Excel sheet or MATLAB variable to read, or one run of a stack: runs{2,1}, "
        "signals(2,:,:), or [1,:,:] in a NumPy file. A * marks the axis of its runs: [*,:,:].",
    )
    censor: str | None = option(
        None,
        "extraction",
        "FILE",
        f"none or {_FILE}",
        "Censor file: a column of 1 and 0 or True and False, or FSL's spike matrix. With none, "
        "volumes that XCP-D interpolated are kept. Default: XCP-D's outliers.",
        off="none",
    )
    motion_format: Literal["spm", "fsl", "afni", "hcp"] | None = option(
        None,
        "extraction",
        "",
        "spm, fsl, afni or hcp",
        "Order and units of motion parameters without a header. Default: detected automatically.",
    )
    name_pattern: str | None = option(
        None,
        "extraction",
        "PATTERN",
        "a pattern such as '{sub}/{task}_*.csv'",
        "Subject, session, task and run of files without BIDS names. It matches the end of the "
        "path, with * and {sub}, {ses}, {task}, {run}; a final [{sub}] is the position in a stack.",
    )
    assume_space: bool = switch(
        False, "extraction", "Skip the comparison of the run's and the atlas's space names."
    )
    joins: str = option(
        "auto",
        "extraction",
        "N,...|auto|none",
        "auto, none or volumes separated by commas",
        "For recordings joined end to end, the first volume of each later one, counted from 0. "
        "Each is cleaned alone, and a join is never a change point. auto goes by a run, session "
        "or subject column, a clock that restarts, and XCP-D's, AFNI's and CONN's files.",
        off="none",
        pattern=r"^(auto|none|\d+( ?, ?\d+)*)$",
    )
    exclude_columns: str = option(
        "auto",
        "extraction",
        "NAME,...|auto|none",
        "auto, none or names separated by commas",
        "A table's columns that are no ROIs, besides the confounds, counters and conditions that "
        "auto recognises. With none, only the index is left out.",
        off="none",
        min_length=1,
    )
    count_removed: bool = switch(
        True,
        "extraction",
        "Count volumes that were removed from the file, as shown by gaps in its time column or "
        "by XCP-D's or HALFpipe's record of dummy scans, so that times are the scanner's.",
    )

    @field_validator("denoise", "joins", "exclude_columns", mode="before")
    @classmethod
    def _accept_a_list(cls, value: Any) -> Any:
        is_list = isinstance(value, list | tuple) and all(isinstance(v, str | int) for v in value)
        return (",".join(map(str, value)) or "none") if is_list else value

    @field_validator("sheet", "joins", mode="before")
    @classmethod
    def _accept_a_number_as_a_name(cls, value: Any) -> Any:
        return str(value) if type(value) is int else value

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.high_pass and self.low_pass and self.high_pass >= self.low_pass:
            raise ValueError(
                f"high_pass ({self.high_pass:g} Hz) must be below low_pass ({self.low_pass:g} Hz)"
            )
        return self
