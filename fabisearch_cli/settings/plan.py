"""The options that say what to run, where, and how to sum it up. They alter no run's results."""

from typing import Any, Literal

from pydantic import BaseModel, field_validator

from fabisearch_cli.settings.fields import OptionGroup, count, option, switch

DEFAULT_OUT = "fabisearch_out"
SIMULATIONS = (*(f"sim{number}" for number in range(1, 9)), "demo")
PLAN_PATH_KEYS = ("out", "bids", "bids_filter_file", "participants", "group_out")
_LABELS = "one or more labels"
_COLUMNS = "names of columns"


class Plan(BaseModel):
    """Holds which runs to analyse, where the results go, and the options of the group step."""

    model_config = OptionGroup.model_config

    format_version: int = count(1, "", 1, "The format of this file.", most=1)
    inputs: tuple[str, ...] = option((), "", "FILE", "paths or patterns", "The runs to analyse.")
    out: str = option(DEFAULT_OUT, "", "DIR", "the path of a folder", "Folder for the results.")
    jobs: int | None = count(None, "", 1, "Threads. Default: the cores this process may use.", 1024)

    shared_confounds: bool = switch(
        False, "", "Allow one confounds file for several subjects, such as a task's regressors."
    )

    bids: str | None = option(None, "", "DIR", "the path of a folder", "An fMRIPrep folder.")
    participant_label: tuple[str, ...] = option(
        (), "bids", "LABEL...", _LABELS, "Only these subjects."
    )
    session_label: tuple[str, ...] = option((), "bids", "LABEL...", _LABELS, "Only these sessions.")
    task: tuple[str, ...] = option((), "bids", "LABEL...", _LABELS, "Only these tasks.")
    space: str | None = option(
        None,
        "bids",
        "NAME",
        "a template's name",
        "Use runs in this space. Default: the atlas's, else another MNI.",
    )
    bids_filter_file: str | None = option(
        None,
        "bids",
        "FILE",
        "the path of a JSON file",
        "Only the runs that its 'bold' entry selects, as in fMRIPrep.",
    )

    simulation: Literal[SIMULATIONS] | None = option(  # type: ignore[valid-type]
        None, "", "", "sim1 to sim8, or demo", "The simulation to study."
    )
    datasets: int = count(100, "simulation", 1, "Data sets in a simulation study.")
    band_pass: bool = switch(False, "simulation", "Filter at 0.01 to 0.1 Hz, for a TR of 2 s.")
    ar: float = option(
        0.0,
        "simulation",
        "COEFFICIENT",
        "a number from 0 to below 1",
        "AR(1) coefficient of the noise.",
        ge=0,
        lt=1,
    )

    scheduler: str | None = option(None, "", "ADDRESS", "an address", "Run on this Dask scheduler.")
    cluster: dict[str, Any] | None = option(
        None, "", "", "a block of keys", "Options for dask-jobqueue."
    )

    group: bool = switch(True, "", "End with the group analyses.")
    group_out: str | None = option(
        None,
        "group",
        "DIR",
        "the path of a folder",
        "Folder for the group's results. Default: OUT/group.",
    )
    compare: str | None = option(
        None,
        "group",
        "COLUMN[:A,B,...]",
        "a column, with or without its levels, such as age or task:drug,placebo",
        "Test a score's slope, or whether levels differ. COLUMN is task, session, run, trial_type "
        "or a column of the participants table. Levels that the same subjects have are paired.",
    )
    by: str | None = option(
        None,
        "group",
        "COLUMN[:A,B]",
        "a column and two of its levels, such as group:patient,control",
        "Test the interaction: whether the comparison differs between A and B.",
    )
    families: str | None = option(
        None,
        "group",
        "COLUMN",
        "a column's name, or none",
        "Related subjects, who are permuted together. Default: a column named family_id.",
    )
    participants: str | None = option(
        None,
        "group",
        "FILE",
        "the path of a table",
        "Table with a row for each subject or visit. Default: the data set's participants.tsv, "
        "sessions files and phenotype/.",
    )
    subject_column: str | None = option(
        None,
        "group",
        "COLUMN",
        "a column's name",
        "The participants table's column of subjects. Default: the one that matches the runs.",
    )
    session_column: str | None = option(
        None,
        "group",
        "COLUMN[:VISIT]",
        "a column, with or without one of its values",
        "The participants table's column of visits; with VISIT, that visit's values serve all "
        "runs. Default: the one that matches the runs' sessions.",
    )
    categorical: tuple[str, ...] = option(
        (), "group", "NAME,...", _COLUMNS, "Read these columns as levels, though they hold numbers."
    )
    continuous: tuple[str, ...] = option(
        (), "group", "NAME,...", _COLUMNS, "Read these columns as scores, though they look coded."
    )
    missing_codes: tuple[str, ...] = option(
        (),
        "group",
        "[COLUMN:]CODE,...",
        "codes such as 777,999 or income:777,999, or none",
        "Values that mean missing, in one column or in all; repeatable. Default: codes such as "
        "-999 that lie far from the other values.",
    )
    covariates: tuple[str, ...] = option(
        (),
        "group",
        "NAME,...",
        _COLUMNS,
        "Adjust the comparison for these columns of the participants table, or for data quality. "
        "That is mean_fd, censored, length, tr, noise, dvars, drift or amplitude.",
    )
    window: str | None = option(
        None,
        "group",
        "N|SECONDSs",
        "a number of volumes, or seconds such as 30s",
        "Window on each side of a shared change point. Default: chosen from the data.",
        pattern=r"^([1-9]\d*|\d+(\.\d+)? ?s)$",
    )
    percentile: float = option(
        99.9,
        "group",
        "P",
        "a number from 0 to below 100",
        "The aggregate network's edges are above this percentile.",
        ge=0,
        lt=100,
    )
    bandwidth: float | None = option(
        None,
        "group",
        "VOLUMES",
        "a number of 0.5 or more",
        "Standard deviation of the density's kernel. Default: δ/3.",
        ge=0.5,
    )
    states: int | None = count(
        None, "group", 1, "Recurring states. Default: chosen from the data.", 50
    )
    state_method: Literal["covariance", "networks"] = option(
        "covariance",
        "group",
        "",
        "covariance or networks",
        "What the states are found in; networks clusters the segments' networks, untested.",
    )
    community: str | None = option(
        None, "group", "NAME", "a community's name", "Compare networks within this community only."
    )

    @field_validator("inputs", "participant_label", "session_label", "task", mode="before")
    @classmethod
    def _accept_one_for_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @field_validator("covariates", "categorical", "continuous", mode="before")
    @classmethod
    def _split_at_commas(cls, value: Any) -> Any:
        items = (value,) if isinstance(value, str) else value
        if not isinstance(items, list | tuple) or not all(isinstance(i, str) for i in items):
            return value
        return tuple(name.strip() for item in items for name in item.split(",") if name.strip())

    @field_validator("missing_codes", mode="before")
    @classmethod
    def _accept_numbers_as_codes(cls, value: Any) -> Any:
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(str(item) if type(item) in (int, float) else item for item in items)

    @field_validator("window", mode="before")
    @classmethod
    def _accept_a_number(cls, value: Any) -> Any:
        return str(value) if type(value) is int else value
