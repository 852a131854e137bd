"""One table of people, however it was saved."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fabisearch_cli import FabisearchError
from tests.people.made_up_people import AGES, GROUPS, IDS, NUMBERS, people, told, values

SITES = ["NYU"] * 6 + ["Köln"] * 6
FRAME = pd.DataFrame({"participant_id": IDS, "group": GROUPS, "age": AGES, "site": SITES})
TSV = FRAME.to_csv(sep="\t", index=False)
PLAIN = TSV.replace("participant_id", "who")


def workbook(**sheets):
    with pd.ExcelWriter("people.xlsx") as book:
        pd.DataFrame({"Notes": ["ages in years"]}).to_excel(book, sheet_name="About")
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, startrow=2)
    return Path("people.xlsx")


SAVED = {
    "tsv": lambda: TSV,
    "numbers": lambda: TSV.replace("sub-0", "").replace("sub-", ""),
    "floats": lambda: FRAME.assign(participant_id=np.arange(1.0, 13)).to_csv(),
    "semicolons": lambda: FRAME.to_csv(sep=";", decimal=",", index=False),
    "spaces": lambda: FRAME.to_string(index=False),
    "padded": lambda: TSV.replace("sub", "SUB").replace("\t", " ,  "),
    "mixed case": lambda: TSV.replace("ASD", "asd", 1).replace("NYU", "nyu ", 1),
    "title": lambda: "\ufeffParticipants\nExported by:\tA. Smith\nN\t12\n\n" + PLAIN,
    "headings over headings": lambda: "\tClinical\tDemographics\t\n" + PLAIN,
    "a full banner": lambda: "Who\tClinical\tLife\tPlace\n" + PLAIN.replace("who", "ID"),
    "descriptions": lambda: PLAIN.replace("\n", "\nThe ID\tDiagnosis\tAge in years\tCentre\n", 1),
    "footer": lambda: PLAIN + "\nMean\t\t38.6\t\n",
    "commented header": lambda: "# " + PLAIN,
    "two files in one": lambda: PLAIN.replace("sub-07", "who\tgroup\tage\tsite\nsub-07"),
    "R": lambda: FRAME.set_axis(NUMBERS)[::-1].to_csv(sep=" ", index_label=False),
    "R's named rows": lambda: FRAME.set_index("participant_id").to_csv(index_label=False),
    "unnamed index": lambda: FRAME.set_index("participant_id").rename_axis(None).to_csv(),
    "shuffled and repeated": lambda: FRAME.iloc[[*range(11, -1, -1), 2], ::-1].to_csv(),
    "Excel's Unicode text": lambda: TSV.replace("\n", "\r\n").encode("utf-16"),
    "Windows": lambda: FRAME.to_csv(sep=";", decimal=",").replace("\n", ";;\r\n").encode("cp1252"),
    "declared separator": lambda: "sep=;\n" + FRAME.to_csv(sep=";", index=False, quoting=1),
    "Markdown": lambda: "".join(f"| {row.replace(chr(9), ' | ')} |\n" for row in TSV.splitlines()),
    "forced to text": lambda: TSV.replace("sub-", "'"),
    "full stops": lambda: TSV.replace("ASD", "ASD.", 1).replace("NYU", "NYU.", 1),
    "full width": lambda: TSV.replace("NYU", "\uff2eYU", 1).replace("45", "\uff145"),
    "workbook": lambda: workbook(People=FRAME.assign(participant_id=NUMBERS)),
    "a sheet for each site": lambda: workbook(NYU=FRAME[:6], Köln=FRAME[6:]),
    "frame": lambda: FRAME.assign(site=[*SITES[:11], "Ko\u0308ln"]),
    "sorted frame": lambda: FRAME.assign(participant_id=NUMBERS).sort_values("age"),
    "indexed frame": lambda: FRAME.set_index("participant_id"),
    "frame with a bare index": lambda: FRAME.set_index("participant_id").rename_axis(None),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_is_read_alike_however_it_is_saved(way):
    table = people(SAVED[way]())
    assert [values(table, name) for name in ("group", "Age", "site")] == [GROUPS, AGES, SITES]
    assert not table.without_runs() and (not told(table) or "1252" in told(table))


def test_a_row_whose_cells_may_have_slid_is_named():
    assert "row 2 has fewer cells" in told(people(TSV.replace("\tASD", "", 1)))


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        (lambda: TSV.replace("group", "grop"), "did you mean 'grop'"),
        (lambda: TSV.replace("site", "group"), "2 columns 'group'"),
        (lambda: TSV.partition("\n")[2], "no header"),
        (lambda: TSV.partition("\n")[0], "no participants"),
        (lambda: TSV.replace("\t", ",").replace("21.5", "21,5"), "row 2 has 5 cells"),
        (lambda: TSV.replace("sub-07", "participant_id\tsite\tage\tgroup\nsub-07"), "row 8"),
        (lambda: workbook(Old=FRAME.assign(group="ASD"), New=FRAME), "ASD in .* Old, but Control"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(saved, cause):
    with pytest.raises(FabisearchError, match=cause):
        values(people(saved()))
