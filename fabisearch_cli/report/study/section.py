"""Hold what one analysis tells the reader: its answer, figures, tables and methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from fabisearch_cli.results.tables import File, Filled
from fabisearch_cli.stats.correction import LEVEL

_MOST_ROWS = 30


@dataclass(frozen=True)
class Answer:
    """A result in one sentence, which reads "claim (statistics), but qualification."."""

    claim: str  # with no full stop
    statistics: str = ""  # the sample, effect and p, such as "22 subjects, paired; p = 0.001"
    p_value: float | None = None  # None for a description, which claims nothing
    qualifications: Sequence[str] = ()  # clauses, such as "head motion changes there too"

    @property
    def is_significant(self) -> bool:
        """Whether it reports a finding."""
        return self.p_value is not None and self.p_value < LEVEL

    @property
    def rest(self) -> str:
        """What follows the claim, up to the full stop."""
        statistics = f" ({self.statistics})" * bool(self.statistics)
        buts = f", but {', and '.join(self.qualifications)}" * bool(self.qualifications)
        return f"{statistics}{buts}."

    def __str__(self) -> str:
        return self.claim + self.rest


@dataclass(frozen=True)
class StudyFigure:
    """A figure that can be drawn, with its caption and the tables that hold its numbers."""

    file: File  # declared as figure_NAME.pdf
    draw: Callable[[], Figure]
    caption: str
    tables: Sequence[str]
    own_tables: Sequence[Filled] = ()  # those that are written only with the figure

    @property
    def name(self) -> str:
        """What `Study.plot` calls it."""
        return self.file.name.removeprefix("figure_").removesuffix(".pdf")


@dataclass(frozen=True)
class PageTable:
    """A table of the page. Its rows map headings to cells, and `file` has them all."""

    rows: Sequence[Mapping[str, object]]
    file: str
    note: str = ""
    most: int = _MOST_ROWS

    @property
    def shown(self) -> Sequence[Mapping[str, object]]:
        """The rows that fit."""
        return self.rows[: self.most]

    @property
    def headings(self) -> list[str]:
        """Those of the columns that are not None throughout."""
        return [key for key in self.rows[0] if any(row[key] is not None for row in self.shown)]


@dataclass(frozen=True)
class Section:
    """One analysis, as the summary, the page and the methods text tell it.

    An analysis that could not be made has only `untested`, and gets no heading. One with no
    `content` gets none either: its answer stands among the other results.
    """

    title: str
    answer: Answer | None = None
    is_comparison: bool = False  # whether it answers --compare
    details: Sequence[str] = ()  # sentences that follow the answer, in the summary too
    cautions: Sequence[str] = ()  # what must not be read into it, in the summary too
    untested: str = ""  # one sentence on what could not be estimated, and why
    content: Sequence[StudyFigure | PageTable | str] = ()  # of the page; a table may be empty
    methods: str = ""  # two to four sentences that an author can paste
    supplement: str = ""  # the rest that a reviewer may ask for
    on_request: Sequence[StudyFigure] = ()  # for `Study.plot` and the files, but not for the page

    @property
    def figures(self) -> list[StudyFigure]:
        """Its figures, the main one first."""
        return [one for one in self.content if isinstance(one, StudyFigure)]
