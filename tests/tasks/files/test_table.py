"""Tables and study files as people save them."""

import datetime

import pandas as pd
import pytest
from helpers import TRIANGLE, as_files, case_of, network_of, solve, workbook, write_files

from gridtoll.api import InputError

ROWS = [
    ["branch", "from_bus", "to_bus", "x_pu", "rating_mw", "cost"],
    ["Süd 1", "A", "B", "0.1", "150", "1400.5"],
    ["007", "B", "C", "0.1", "150", "2300"],
    ["NA", "A", "C", "0.2", "100", "500"],
]


def csv(rows=ROWS, delimiter=",", end="\n"):
    return end.join(delimiter.join(row) for row in rows) + end


NUMBERS = [ROWS[0], *([*row[:3], *map(float, row[3:])] for row in ROWS[1:])]
GERMAN = csv(delimiter=";").replace(".", ",").replace("1400", "1.400").replace("2300", "2.300")
SAVED = {
    "bom": csv().encode("utf-8-sig"),
    "utf-16": csv(delimiter="\t", end="\r\n").encode("utf-16"),
    "utf-16 with no mark": csv().encode("utf-16-le"),
    "windows-1252": csv().encode("cp1252"),
    "old mac": csv(end="\r"),
    "decimal commas": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "thousands": csv().replace("1400.5", '"1,400.5"').replace("2300", '"2,300"'),
    "spaced thousands": GERMAN.replace("1.400", "1\u00a0400").replace("2.300", "2 300"),
    "headers": csv().replace("from_bus", " From Bus ").replace("rating_mw", "Rating (MW)"),
    "titles and blanks": "Branches 2030\n\n" + csv(end="\n\n") + ",,,,,\n",
    "totals": csv() + "Total,,,,400,4200.5\n",
    "totals in every column": csv() + "Total,0,0,0.4,400,4200.5\n",
    "unlabelled totals": csv() + ",,,,400,4200.5\n",
    "quoted and padded": csv([[f'"{cell}"' for cell in row] for row in ROWS], ", "),
    "code fence": f"```csv\n{csv()}```\n",
    "full-width digits": csv().replace("0.2", "\uff10\uff0e\uff12"),
    "dashes for units": csv([ROWS[0], ["", "", "", "-", "-", "-"], *ROWS[1:]]),
    "trailing delimiters": csv(end=",,\n"),
    "pandas index": pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_csv(),
    "xlsx": workbook(
        Sheet1=[["Branches"], [], *NUMBERS, ["Sum", None, None, None, None, "=SUM(F4:F6)"]]
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_spelling_gives_the_clean_network(way):
    name = "Branches.xlsx" if way == "xlsx" else "branches.csv"
    others = {key: TRIANGLE[key] for key in ("generators", "demands")}
    branches = network_of(others | {name: SAVED[way]}).branches
    assert branches.id.tolist() == ["Süd 1", "007", "NA"]
    assert branches.x_pu.tolist() == [0.1, 0.1, 0.2]
    assert branches.rating_mw.tolist() == [150, 150, 100]
    assert branches.cost.tolist() == pytest.approx([1400.5, 2300, 500])


def test_one_workbook_holds_the_whole_network():
    sheets = {
        name.title(): [line.split(",") for line in text.splitlines()]
        for name, text in TRIANGLE.items()
    }
    results = solve({"grid.xlsx": workbook(**sheets)}, network={"source": "grid.xlsx"})
    pd.testing.assert_frame_equal(results.charges, solve(TRIANGLE).charges)


def test_numbers_and_dates_in_cells_become_labels():
    tables = {
        "branches.xlsx": workbook(x=[["from_bus", "to_bus", "x_pu"], [1, 2.0, 0.1]]),
        "generators": "bus,p_mw\n1,5\n",
        "demands": "bus,p_mw\n2,5\n",
        "year.xlsx": workbook(x=[["date", "D2"], [datetime.datetime(2030, 1, 2, 3), 4]]),
    }
    grid = case_of(tables, operating_point={"snapshots": "year.xlsx"}).grids["year.xlsx"]
    assert grid.network.buses.id.tolist() == ["1", "2"]
    assert grid.snapshots.label == ("2030-01-02 03:00:00",)


def test_identifiers_that_look_alike_stay_apart():
    tables = {
        "branches": "from_bus,to_bus,x_pu\n1,1.0,0.1\n1.0,01,0.1\n01,NA,0.1\n",
        "generators": "generator,bus,p_mw\nNA,1,5\nTotal,01,5\n",
        "demands": "bus,p_mw\nNA,10\n",
    }
    network = network_of(tables)
    assert network.buses.id.tolist() == ["1", "1.0", "01", "NA"]
    assert network.units.id.tolist() == ["NA", "Total", "DNA"]


def test_an_accent_matches_however_it_is_stored():
    tables = {name: text.replace(",C,", ",Süd,") for name, text in TRIANGLE.items()}
    network = network_of(tables | {"demands": "bus,p_mw\nSu\u0308d,5\n"})
    assert network.buses.id[network.units.bus[-1]] == "Süd"


def test_another_code_page_can_be_named():
    tables = TRIANGLE | {"demands": "demand,bus,p_mw\nŁódź,C,180\n".encode("cp1250")}
    assert network_of(tables, files={"encoding": "cp1250"}).units.id[-1] == "Łódź"
    assert any("Windows-1252" in note for note in case_of(tables).notes)


def test_an_ambiguous_mark_is_refused_until_it_is_stated():
    tables = TRIANGLE | {"demands": "bus;p_mw\nC;1.500\n"}
    with pytest.raises(InputError, match=r'"1\.500" is ambiguous.*files\.decimal'):
        case_of(tables)
    assert network_of(tables, files={"decimal": "."}).units.p_mw[-1] == -1.5


@pytest.mark.parametrize(
    ("demands", "message"),
    [
        ("", "no header row"),
        ("demand,bus,p_mw\n", "no rows"),
        ("demand,p_mw\nD,1\n", 'column "bus" is missing'),
        ("bus,p_mw,p_mw\nC,1,2\n", "appears twice"),
        ("bus,p_mw,q_mvars\nC,1,2\n", 'Did you mean "q_mvar"'),
        (
            "demand,bus,p_mw\nD,CC,1\n",
            r'row 2 \(demand "D"\): bus "CC" is not in branches.csv. Did you mean "C"',
        ),
        ("demand,bus,p_mw\nD,C,1\nD,B,2\n", "row 3.*row 2 has the same demand"),
        ("bus,p_mw\nC,12 MW\n", '"12 MW" is not a number'),
        ("bus,p_mw\nC,(5)\nB,1\n", "row 2.*is not a number"),
        ("bus,p_mw\nC,1_0\n", "is not a number"),
        ("bus,p_mw\nC,inf\n", "is infinite"),
        ("bus,p_mw\nC,nan\n", "is empty"),
        ("bus,p_mw\nC,1,5\n", "more cells than the header"),
        ("bus;p_mw\nC;1,5\nB;2.5\n", "Use one of them throughout"),
        ('demand,bus,p_mw\nD,C,1\n"E,B,2\nF,B,3\n', "never closed"),
        ("demand,bus,p_mw\nSüd,C,1\n".encode() + b"\xeb,B,1\n", "line 3: this is not utf-8"),
        (b"\x89PNG\0\0\1\2" * 9, "not a text file|no header"),
        (workbook(x=[["bus", "p_mw", "q_mvar"], ["C", 1, "#DIV/0!"]]), "is not a number"),
        (workbook(x=[["bus", "p_mw", "q_mvar"], ["C", 1, "=B2*2"]]), '"=B2.2" is not a number'),
    ],
)
def test_faults_name_the_file_and_the_cure(demands, message):
    with pytest.raises(InputError, match=rf"demands\.csv.*(?:{message})"):
        case_of(TRIANGLE | {"demands": demands})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_study_file_in_any_encoding(tmp_path, encoding):
    write_files(
        tmp_path, TRIANGLE | {"study.toml": 'name = "Süd"\r\ncurrency = "€"\r\n'.encode(encoding)}
    )
    study = case_of(tmp_path).study
    assert (study.name, study.currency) == ("Süd", "€")


def test_cost_tables_name_what_does_not_fit():
    tables = as_files(TRIANGLE | {"costs": "branch,cost,capex\nab,1,\nbcc,2,\nac,3,4\n"})
    with pytest.raises(InputError) as refusal:
        case_of(tables, costs={"table": "costs.csv"})
    for words in 'Did you mean "bc"', '"bc" have no row', "cost and also capex", "discount_rate":
        assert words in str(refusal.value)
