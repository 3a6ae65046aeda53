import io

import numpy as np
import pytest
from helpers import network_of, solve
from scipy.io import savemat

from benchmarks.pglib import FOLDER, errors
from gridtoll.api import InputError
from gridtoll.tasks.sources.matpower.statements import fields_of

CASE = """function mpc = small  % it's a comment
%{
mpc.bus(:, 3) = 0;
%}
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  10 3  0 0 0 0 1 1 0 0 1 1.1 0.9;  % baseKV 0
  20 2 -5 0 2 0 1 1 0 0 1 1.1 0.9
  35, 1, 90, 10, 0, 0, 2, 1, 0, ... continued
     0, 1, 1.1, 0.9;
  99 4  7 0 0 0 2 1 0 0 1 1.1 0.9;
];
mpc.gen = [
  10 0 0 Inf -Inf 1 100 1 200 0; 20 20 0 50 -50 1 100 1 30 0;
  20 10 0 50 -50 1 100 1 30 0;
  35 50 0 50 -50 1 100 0 60 0;
];
mpc.branch = [
  10 20 0 0.1   0 0    0 0 0 0 1 -360 360;
  20 35 0 -0.02 0 9900 0 0 0 0 1 -360 360;
  10 35 0 1e-1  0 80   0 0 0 0 0 -360 360;
  35 99 0 0.1   0 80   0 0 0 0 1 -360 360;
];
mpc.dcline = [10 35 1 30 0 0 0 1 1 0 50 -9 9 -9 9 1 0.1];
mpc.gencost = [2 0 0 2 10 0 0 0; 1 0 0 2 0 0 30 600; 2 0 0 3 0.1 5 0 0; 2 0 0 1 0 0 0 0];
mpc.bus_name = {'one; 50%'; 'it''s }'; 'three'; 'four'};
"""


def from_text(text):
    return solve({"case.m": text}, network={"source": "case.m"})


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_an_awkward_case(ending):
    results = from_text(CASE.replace("\n", ending))
    flows = results.tables["flows"].set_index("branch")
    assert flows.p_from_mw.to_dict() == pytest.approx({"1": 31, "2": 64, "3": 0, "4": 0})
    assert flows.rating_mw.isna().tolist() == [True, True, False, False]
    mw = results.tables["injections"].set_index(["side", "user"]).mw
    assert mw["generator"].to_dict() == pytest.approx(
        {"G10": 61, "G20": 20, "G20-2": 10, "D20": 5, "dcline 1 to": 26}
    )
    assert mw["demand"].to_dict() == {"D35": 90, "dcline 1 from": 30}
    assert results.tables["buses"].zone.tolist() == ["1", "1", "2", "2"]
    assert any('"99" are switched off' in note for note in results.notes)


def test_cost_curves():
    curves = network_of({"case.m": CASE}, network={"source": "case.m"}).units.cost_curve[:3]
    assert [curve(np.array(10.0)) for curve in curves] == pytest.approx([100, 200, 60])


def test_a_mat_file_gives_the_same():
    stored = io.BytesIO()
    fields = {k: v for k, v in fields_of("case.m", CASE).items() if not isinstance(v, tuple)}
    savemat(stored, {"mpc": fields}, do_compression=True)
    results = solve({"case.mat": stored.getvalue()}, network={"source": "case.mat"})
    assert results.charges.equals(from_text(CASE).charges)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.branch(:, 4) = rand(4, 1);",
        "mpc.branch(:, 4) = mpc.branch(:, 4) * mpc.branch(:, 4);",
        "mpc.branch(:, [3 4]) = [1 2];",
        "mpc.bus(5, 3) = 1;",
        "mpc.bus(1.5, 3) = 1;",
        "mpc.bus(:, PD) = 1;",
        "mpc.bus(2, :) = [];",
        "mpc.baseMVA = sqrt(-1);",
        "mpc.baseMVA = 100i;",
        "mpc.x = zeros(1e5, 1e5);",
        "mpc.x = 1:1e12;",
        pytest.param("x = " + "(" * 5000, id="deep"),
        "for k = 1:2, mpc.baseMVA = k; end",
        "if 1, mpc.baseMVA = 1;",
        "eval('mpc.baseMVA = 1');",
        "mpc = scale_load(2, mpc);",
        "system('touch x');",
    ],
)
def test_statements_are_refused_by_line(statement):
    with pytest.raises(InputError, match=r"case\.m, line 28: .*runs no code"):
        from_text(CASE + statement)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1e-1", "1/ten", 'line 22: .*Nothing before it defines "ten"'),
        ("20 35 0 -0.02", "20 36 0 -0.02", "mpc.branch, row 2: bus 36 is not in mpc.bus"),
        ("0 9900 0", "9900 0", "line 21: this row has 12 numbers"),
        ("99 4", "35 4", 'lists buses "35" twice'),
        ("mpc.gen =", "mpc.other =", "mpc.gen is missing"),
    ],
)
def test_faulty_matrices(old, new, message):
    with pytest.raises(InputError, match=message):
        from_text(CASE.replace(old, new))


@pytest.mark.parametrize(
    "case",
    ["24_ieee_rts", "89_pegase", "300_ieee", "588_sdet", "1803_snem", "1888_rte", "2383wp_k"],
)
def test_pglib_equals_its_raw_matrices(case):
    keys = {"methods": {"postage-stamp": {}}, "operating_point": {"balance": "slack"}}
    flows = solve(f"pglib:case{case}", **keys).tables["flows"].p_from_mw
    flow_error, admittance_error = errors(FOLDER / f"pglib_opf_case{case}.m", flows.to_numpy())
    assert flow_error < 1e-6
    assert admittance_error < 1e-12


def test_ac_flow_with_phase_shifters_balances():
    results = solve("pglib:case89_pegase", operating_point={"power_flow": "ac"})
    assert results.tables["flows"].loss_mw.sum() > 50
