"""The sets of files that are written together."""

from dataclasses import dataclass

from fabisearch_cli.results import names

CLAIM = ".claim"


@dataclass(frozen=True)
class FileSet:
    """Files that are written together. A JSON record, written last, has their checksums."""

    name: str  # the record's, within the folder
    marks: tuple[str, ...] = ("format_version", "files")  # the keys that tell it from other JSON
    prefix: str = ""  # what the names in the record follow
    supersedes: tuple["FileSet", ...] = ()
    share: tuple[str, ...] = ()  # where sets have one record, the files that are this one's

    @property
    def claim(self) -> str:
        """The working file that lists the set's files even while the record does not."""
        return (*self.share, self.name)[0].replace("/", "-") + CLAIM


SETTINGS = FileSet(names.SHARED_RECORD, share=(names.RESOLVED_SETTINGS,))
ALL_CHANGE_POINTS = FileSet(names.SHARED_RECORD, share=(names.ALL_CHANGE_POINTS,))
COMPARISON = FileSet(names.SHARED_RECORD, share=names.COMPARISON)
STUDY = FileSet(names.STUDY, ("simulation", "request", "datasets"))
GROUP = FileSet(f"{names.GROUP_FOLDER}/group.json", prefix=f"{names.GROUP_FOLDER}/")
GROUP_ELSEWHERE = FileSet("group.json")


def of_run(stem: str, command: str) -> FileSet:
    """Return a command's set for one run. It supersedes those of commands that write less."""
    commands = list(names.RECORDS)
    lesser = tuple(of_run(stem, other) for other in commands[commands.index(command) + 1 :])
    return FileSet(
        stem + names.RECORDS[command], ("format_version", "input", "files"), stem, lesser
    )


def of_dataset(number: int) -> FileSet:
    """Return the set of one data set of a simulation study."""
    return FileSet(f"dataset-{number:03d}.json", ("request", "candidates"))


def of_simulation(stem: str) -> FileSet:
    """Return the set that `simulate` writes under this stem."""
    return FileSet(f"{stem}_truth.json", ("format_version", "change_ranges"))
