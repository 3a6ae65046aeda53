import numpy as np
import pandas as pd
import pytest
from helpers import bills, peer, random_tables, seeds, solve
from hypothesis import given, settings
from hypothesis import strategies as st
from twins.regulators import icrp

from gridtoll.api import InputError, NoSolutionError

THREE = {
    "branches": "from_bus,to_bus,x_pu,length_km,expansion_factor,cost\n"
    "A,B,2,3,2,1000\nA,C,1,10,1,1000\nB,C,1,26,1,1000\n",
    "generators": "generator,bus,p_mw,technology,zone\nGA,A,500,wind,up\nGB,B,650,gas,up\n",
    "demands": "demand,bus,p_mw\nDA,A,100\nDB,B,50\nDC,C,1000\n",
}


def test_three_buses_by_hand():
    found = solve(THREE, methods={"icrp": {"expansion_constant": 2.0, "security_factor": 1.5}})
    km = found.tables["marginal_km"].set_index("bus").km
    assert (km - km["A"]).tolist() == pytest.approx([0, 11, -12.5])
    assert found.summary["icrp"]["mw_km"] == pytest.approx(19100)
    tariff = bills(found, "icrp", "tariff")
    assert (tariff["GB"] - tariff["GA"], tariff["DC"] - tariff["DA"]) == pytest.approx((33, 37.5))
    at_buses = found.tables["bus_tariffs"].set_index(["side", "bus"]).tariff
    assert at_buses["generator", "C"] == pytest.approx(tariff["GA"] - 37.5)


def test_a_users_own_zone_comes_first():
    found = solve(THREE, methods={"icrp": {"zonal": True}})
    assert bills(found, "icrp", "tariff")[["GA", "GB"]].tolist() == pytest.approx([1500 / 1150] * 2)
    assert bills(found, "icrp", "zone").tolist() == ["up", "up", "all", "all", "all"]


@settings(max_examples=5)
@given(seeds, st.booleans())
def test_against_the_twin(seed, zonal):
    tables = random_tables(seed, 9, lossy=True, shifter=True)
    tables["generators"]["technology"] = ["gas", "wind", "nuclear", "gas"]
    tables["branches"]["expansion_factor"] = 1 + np.arange(len(tables["branches"])) % 3
    options = {
        "expansion_constant": 0.05, "security_factor": 1.8, "zonal": zonal,
        "backgrounds": {"still": {"wind": 0.0}, "windy": {"wind": 0.7, "nuclear": 0.3}},
    }  # fmt: skip
    found = solve(
        tables,
        methods={"icrp": options},
        costs={"generator_share": 0.2},
        billing={"generators": "capacity"},
        operating_point={"power_flow": "dc-losses"},
    )
    assert bills(found, "icrp", "tariff").to_dict() == pytest.approx(
        icrp(tables, 0.2, options), abs=1e-5
    )


def test_the_studys_dispatch_is_taken_at_its_peak_and_without_losses():
    year = THREE | {"year": "hours,GA,GB,DC\n8000,100,350,300\n760,500,650,1000\n"}
    found = solve(year, methods={"icrp": {}}, operating_point={"snapshots": "year.csv"})
    assert found.summary["icrp"]["mw_km"] == pytest.approx(19100)
    lossy = solve(
        random_tables(1, lossy=True), methods={"icrp": {"power_flow": "dc-losses"}}
    ).tables["backgrounds"]
    assert np.ptp(lossy.groupby("side").mw.sum()) < 1e-9


@pytest.mark.parametrize("zonal", [False, True])
def test_equal_peaks_give_the_mean_of_the_studies_of_each(zonal):
    header, rows = "hours,GA,GB,DA,DC\n", ["500,650,100,1000", "1100,50,600,500", "0,1150,1100,0"]
    keys = {
        "methods": {"icrp": {"expansion_constant": 2.0, "zonal": zonal}},
        "operating_point": {"snapshots": "year.csv"},
        "billing": {"generators": "capacity", "demands": "capacity"},
    }

    def tariffs(year):
        found = solve(THREE | {"year": header + year}, **keys)
        return np.append(found.charges.tariff, found.tables["bus_tariffs"].tariff)

    hours = [1000, 2000, 5760]
    each = [tariffs(f"8760,{row}\n") for row in rows]
    together = tariffs("".join(f"{h},{row}\n" for h, row in zip(hours, rows, strict=True)))
    assert together == pytest.approx(np.average(each, axis=0, weights=hours))


@pytest.mark.parametrize(
    ("options", "growth", "error", "message"),
    [
        ({"backgrounds": {"b": {"wnd": 0}}}, 0.0, InputError, 'Did you mean "wind"'),
        ({"backgrounds": {"b": {"wind": 70}}}, 0.0, InputError, "backgrounds.b.wind = 70"),
        ({"backgrounds": {"b": {"wind": 0}}, "netting": True}, 0.0, InputError, "netting = false"),
        ({"backgrounds": {"b": {"gas": 1}}}, -0.5, NoSolutionError, "exceeds the demand"),
        ({"backgrounds": {"b": {"gas": 1, "wind": 0}}}, 0.0, NoSolutionError, "500 MW short"),
    ],
)
def test_a_background_that_cannot_be_is_refused(options, growth, error, message):
    with pytest.raises(error, match=message):
        solve(THREE, methods={"icrp": options}, demand={"growth": growth})


def test_great_britain():
    folder = peer("gb-2026")
    found = solve(folder)
    km = found.tables["marginal_km"].pivot(index="bus", columns="background", values="km")
    expected = pd.read_csv(folder / "expected_incremental_km.csv", index_col="bus")
    assert (km.add_suffix("_km") - expected).abs().max(axis=None, skipna=False) < 1e-4

    running = found.tables["backgrounds"].query("mw > 0")
    zones = running.groupby(["zone", "background"]).km.first().unstack().dropna().sum(axis=1)
    published = pd.read_csv(folder / "published_zones.csv", index_col="zone").sum(axis=1)
    for letter, sign, stated in ("G", 1, (25, 0.972, 4.8)), ("D", -1, (14, 0.991, 3.8)):
        ours = sign * zones.filter(regex=f"^{letter}[1-9]") * 19.157575 * 1.75 / 1000
        error = (ours - published).abs().mean()
        assert (len(ours), round(ours.corr(published), 3), round(error, 1)) == stated
