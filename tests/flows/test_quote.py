"""A quote against really adding the user to the study's tables."""

import pandas as pd
import pytest
from helpers import TRIANGLE, solve, write_files

from gridtoll import api

METHODS = {"postage-stamp": {}, "tracing": {}, "ggdf": {}, "nodal": {}, "btta": {"w_min": -1e3}}
ROWS = {"generator": "new,{},40,40,0\n", "demand": "new,{},40\n"}


@pytest.fixture
def study(tmp_path):
    return write_files(tmp_path / "study", TRIANGLE | {"year": "D1,D2\n30,150\n60,90\n"})


@pytest.mark.parametrize(
    ("side", "point", "billing"),
    [
        ("generator", {"dispatch": "pro-rata", "netting": False}, {}),
        ("generator", {"dispatch": "economic"}, {"generators": "capacity"}),
        ("demand", {"dispatch": "pro-rata", "snapshots": "year.csv"}, {"demands": "peak"}),
    ],
)
def test_a_quote_is_the_study_with_one_more_row(study, side, point, billing):
    keys = {"methods": METHODS, "operating_point": point, "billing": billing}
    found = api.quote(study, keys, bus=["A", "C"], **{side: 40})
    tables = TRIANGLE | {"year": (study / "year.csv").read_text()}
    before = solve(tables, **keys).charges.set_index(["method", "user"]).charge
    for bus in "A", "C":
        added = tables | {f"{side}s": tables[f"{side}s"] + ROWS[side].format(bus)}
        after = solve(added, **keys).charges.set_index(["method", "user"]).charge
        quoted = found.charges[found.charges.bus == bus].set_index("method").charge
        assert quoted.to_dict() == pytest.approx(after[:, "new"].to_dict(), abs=1e-4)
        moves = found.moves[found.moves.bus == bus].set_index(["method", "user"]).change
        assert (after - before).dropna().sub(moves, fill_value=0).abs().max() < 1e-4
        assert moves.abs().is_monotonic_decreasing


def test_under_netting_the_quote_is_the_change_in_the_bus_bill(study):
    keys = {"methods": {"postage-stamp": {"netting": True, "dispatch": "pro-rata"}}}
    found = api.quote(study, keys, bus="C", demand=30)
    # Bus C is the only net demand, and so pays the demands' whole share already.
    assert found.charges[["mw", "charge"]].iloc[0].tolist() == pytest.approx([30, 0], abs=1e-9)
    assert any("no bill of its own" in note for note in found.notes)


def test_under_netting_the_bills_at_other_buses_are_moves(study):
    keys = {"methods": {"postage-stamp": {"netting": True}}}
    found = api.quote(study, keys, bus="B", demand=60)
    # B turns from 30 MW of the 150 generated into 30 MW of the 180 taken.
    assert found.charges.charge[0] == pytest.approx(100 - 120)
    assert found.moves.set_index("user").change.to_dict() == pytest.approx({"G1": 120, "D2": -100})


def test_a_bill_that_begins_with_the_connection_moves_from_nothing(study):
    keys = {"methods": {"postage-stamp": {"netting": True, "balance": "shared"}}}
    moves = api.quote(study, keys, bus="C", generator=360).moves.set_index("user")
    # G2 falls from 60 MW to 20, so its bus now takes 10 MW, beside 30 at C.
    assert moves.loc["D1", ["charge_before", "change"]].tolist() == pytest.approx([0, 150])


def test_a_method_with_no_losses_is_quoted_none_beside_one_with_some(tmp_path):
    branches = TRIANGLE["branches"].replace("cost\n", "cost,r_pu\n").replace("00\n", "00,0.01\n")
    study = write_files(tmp_path, TRIANGLE | {"branches": branches})
    methods = {"tracing": {"power_flow": "dc-losses"}, "postage-stamp": {}}
    found = api.quote(study, {"methods": methods, "losses.price": 40}, bus="C", demand=10)
    assert (found.charges.loss_charge > 0).tolist() == [True, False]
    assert found.charges.loss_mwh[1] == 0


def test_a_method_with_no_solution_is_named_and_the_others_are_quoted(study):
    keys = {"methods": {"tracing": {}, "short": {"kind": "tracing", "dispatch": "pro-rata"}}}
    found = api.quote(study, keys, bus="C", demand=500)
    assert found.charges.method.tolist() == ["tracing"]
    assert any("short has no solution" in note for note in found.notes)
    assert any("above their rating" in note for note in found.notes)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"bus": "AA", "demand": 5}, 'Bus "AA" is not in the network. Did you mean "A"'),
        ({"bus": "A", "demand": -5}, "above 0"),
        ({"bus": "A", "generator": float("nan")}, "above 0"),
        ({"bus": "A"}, "either a generator or a demand"),
        ({"bus": [], "demand": 5}, "needs a bus"),
    ],
)
def test_a_bad_request_is_refused(study, asked, message):
    with pytest.raises(api.InputError, match=message):
        api.quote(study, **asked)


def test_the_command_compares_buses_and_writes_nothing(cli, study, tmp_path):
    files = set(tmp_path.rglob("*"))
    status, out, _ = cli("quote", study, "--bus", "B", "--bus", "C", "--demand", "20")
    assert status == 0
    lines = pd.Series(out.splitlines()).str.split().str.join(" ").tolist()
    assert {"postage-stamp B 20.00 3.000 60.00", "postage-stamp C 20.00 3.000 60.00"} <= set(lines)
    assert "postage-stamp C D2 demand 500.00 450.00 -50.00" in lines
    assert set(tmp_path.rglob("*")) == files
