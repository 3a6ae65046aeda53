"""The stand-ins for missing data, by hand."""

import pytest
from helpers import network_of

from gridtoll.models.pricing.estimates import has_lengths
from gridtoll.models.pricing.unit_costs import kinds_of

STAR = {
    "branches": "from_bus,to_bus,x_pu,in_service\n"
    "A,B,0.1,1\nA,C,-0.2,1\nA,D,0.3,1\nA,E,0.4,1\nA,E,0.5,0\n",
    "generators": "generator,bus,p_mw\nG,A,90.5\n",
    "demands": "demand,bus,p_mw\nDB,B,80\nDC,C,10\nDD,D,0.5\n",
}
ESTIMATE = {"ratings": "estimate", "lengths": "estimate"}


def test_ratings_lengths_and_costs():
    branches = network_of(STAR, network=ESTIMATE).branches
    # The median of the flows that are not 0 is 10 MW.
    assert branches.rating_mw == pytest.approx([120, 15, 15, 15, 15])
    assert branches.length_km == pytest.approx([100, 200, 300, 400, 500])
    assert branches.cost == pytest.approx([1200, 300, 450, 600, 0])


def test_a_rating_covers_the_pro_rata_dispatch_without_netting():
    generators = "generator,bus,p_mw,p_max_mw\nG,A,90.5,100\nIdle,B,0,900\n"
    demands = "demand,bus,p_mw\nDB,B,10\nDC,C,40\nDD,D,40.5\n"
    branches = network_of(
        STAR | {"generators": generators, "demands": demands}, network=ESTIMATE
    ).branches
    # B gives nine tenths of 90.5 MW, and takes 10.
    assert branches.rating_mw[0] == pytest.approx(1.5 * 71.45)


@pytest.mark.parametrize(
    ("x_pu", "per_mw"), [(["", "", ""], [100] * 3), ([0.1, 0.3, ""], [10, 30, 20])]
)
def test_measured_flows_give_the_ratings_and_unknown_reactances_count_alike(x_pu, per_mw):
    rows = zip(("A,B,80", "A,C,10", "A,D,0.5"), x_pu, strict=True)
    branches = "from_bus,to_bus,flow_mw,x_pu\n" + "".join(f"{row},{x}\n" for row, x in rows)
    cost = network_of(STAR | {"branches": branches}).branches.cost
    assert cost / [120, 15, 15] == pytest.approx(per_mw)


@pytest.mark.parametrize(
    ("lengths", "expected"), [([0.5, 0.5, 0], True), ([0, 0, 9], False), ([5, 5, ""], False)]
)
def test_lengths_count_as_known_if_all_are_stated_and_most_are_above_0(lengths, expected):
    rows = "".join(f"A,{bus},0.1,{km}\n" for bus, km in zip("BCD", lengths, strict=True))
    tables = STAR | {"branches": "from_bus,to_bus,x_pu,length_km\n" + rows}
    assert has_lengths(network_of(tables)) == expected


def test_a_tap_a_shift_or_a_step_in_voltage_makes_a_transformer():
    tables = STAR | {
        "buses": "bus,base_kv\nA,400\nB,380\nC,400\nD,400\nE,350\n",
        "branches": "from_bus,to_bus,x_pu,tap,shift_deg\n"
        "A,B,0.1,1,0\nA,C,0.1,1.05,0\nA,D,0.1,1,3\nA,E,0.1,1,0\n",
    }
    assert kinds_of(network_of(tables)).tolist() == ["line", *["transformer"] * 3]
