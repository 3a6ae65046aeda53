"""Small studies in which two features meet. Each is a folder of tests/cases, with a revenue of
1,000,000, and every expected value is by hand."""

import shutil

import pandas as pd
import pytest
from helpers import ROOT, bills, solve

from gridtoll import api

CASES = ROOT / "tests" / "cases"
OTHER_SNAPSHOTS = {"operating_point.snapshots": "s2.csv"}


def paid(results):
    """Each user's whole charge, by side."""
    return results.charges.set_index(["user", "side"]).charge


def noted(results, *words):
    return any(all(word in note for word in words) for note in results.notes)


@pytest.fixture
def edited(tmp_path):
    """A copy of a case, with one text of a file replaced."""

    def edit(name, file=None, old="", new=""):
        folder = tmp_path / name
        if not folder.exists():
            shutil.copytree(CASES / name, folder)
        if file:
            text = (folder / file).read_text()
            assert old in text
            (folder / file).write_text(text.replace(old, new))
        return folder

    return edit


@pytest.mark.parametrize("keys", [{}, OTHER_SNAPSHOTS])
def test_nobody_picks_a_nodal_tariff_by_picking_its_hours(keys):
    charge = bills(solve(CASES / "nodal-pick-your-hour", **keys), "nodal")
    # A MW at A costs 0.5 x (1,000,000 / 100) x 0.9 more than at B, but for one hour the other way.
    apart = 200 * 4500 * (8759 - 1) / 8760
    assert [charge["Reserve"], charge["GA"]] == pytest.approx([(500_000 + apart) / 3] * 2)


@pytest.mark.parametrize("house_load", [0, -0.01])
def test_house_load_does_not_turn_the_nodal_tariff_of_a_spur_round(house_load):
    tables = {
        "branches": "from_bus,to_bus,x_pu,rating_mw,cost\nS,A,0.1,100,1000000\n",
        "generators": "generator,bus,p_mw,p_max_mw\nBase,A,100,300\nPeaker,S,0,100\n",
        "demands": "demand,bus,p_mw\nTown,A,100\n",
        "year": f"hours,Peaker\n876,100\n7884,{house_load}\n",
    }
    found = solve(
        tables,
        methods={"nodal": {}},
        operating_point={"snapshots": "year.csv"},
        billing={"generators": "capacity"},
    )
    # The spur is full for a tenth of the year: 0.5 x 10,000 x 0.1 a MW, and a stamp of 1,125.
    assert paid(found)["Peaker", "generator"] == pytest.approx(162_500, rel=1e-3)


@pytest.mark.parametrize("mw", ["0", "0.001"])
def test_an_idle_spur_counts_in_the_marginal_km(edited, mw):
    found = solve(edited("icrp-idle-spur", "generators.csv", "Far,S,0,", f"Far,S,{mw},"))
    assert bills(found, "icrp")["Far"] == pytest.approx(1_700_000 / 3)
    assert found.tables["marginal_km"].set_index("bus").km["S"] == pytest.approx(400)
    # A demand there, in place of one at B, saves the 100 km from A to B and adds the spur's 300.
    saved = found.tables["demand_km"].set_index("bus").km["S"]
    assert saved == pytest.approx(100 - 300, abs=1)


def test_a_trace_of_power_does_not_give_a_zone_its_km():
    def charges(mw):
        tables = {
            "branches": (CASES / "icrp-idle-spur" / "branches.csv").read_text(),
            "generators": "generator,bus,p_mw,p_max_mw,zone\nG,A,100,200,\n"
            f"Far,S,{mw},100,idle\nNear,B,0,100,idle\n",
            "demands": "demand,bus,p_mw\nD,B,100\n",
        }
        methods = {"icrp": {"expansion_constant": 20, "zonal": True}}
        return bills(solve(tables, methods=methods, billing={"generators": "capacity"}), "icrp")

    assert charges(0).tolist() == pytest.approx([50_000, 625_000, -175_000, 500_000])
    assert charges(0.001).tolist() == pytest.approx(charges(0).tolist(), abs=1000)


def test_house_load_does_not_take_a_plant_out_of_its_zones_km():
    def km(mw):
        tables = {
            "branches": (CASES / "icrp-idle-spur" / "branches.csv").read_text(),
            "generators": "generator,bus,p_mw,p_max_mw\nG,A,100,100\nFar,S,0,100\n",
            "demands": "demand,bus,p_mw\nD,B,100\n",
            "year": f"hours,Far\n8760,{mw}\n",
        }
        methods = {"icrp": {"zonal": True, "backgrounds": {"all": {}}}}
        found = solve(tables, methods=methods, operating_point={"snapshots": "year.csv"})
        return found.tables["backgrounds"].set_index(["user", "side"]).km["G", "generator"]

    assert [km(0), km(-0.001)] == pytest.approx([(100 + 400) / 2] * 2, abs=0.01)


def test_a_right_holds_for_a_units_own_side():
    found = solve(CASES / "contracted-both-sides")
    assert paid(found)["Plant", "demand"] == pytest.approx(500_000 * 0.01 / 200.01)
    assert paid(found)["Plant", "generator"] == pytest.approx(200_000)


def test_a_plant_that_only_draws_its_house_load_keeps_its_bill(edited):
    found = solve(edited("contracted-both-sides", "s.csv", "run,8759,100", "run,8759,0"))
    assert paid(found)["Plant", "generator"] == pytest.approx(200_000)


@pytest.mark.parametrize("taken", ["0", "-0.01", "-50"])
@pytest.mark.parametrize(("column", "value"), [("technology", "Battery"), ("p_min_mw", "-200")])
def test_storage_has_its_right_on_both_sides(edited, column, value, taken):
    edited("contracted-both-sides", "s.csv", "-0.01", taken)
    folder = edited("contracted-both-sides")
    generators = pd.read_csv(folder / "generators.csv").assign(**{column: ["", value]})
    generators.to_csv(folder / "generators.csv", index=False)
    assert paid(solve(folder))["Plant"].tolist() == pytest.approx([200_000, 250_000])


def test_under_netting_a_trace_of_import_does_not_bring_a_demands_right():
    tables = {
        "branches": "from_bus,to_bus,x_pu,cost\nA,B,0.1,1000000\n",
        "generators": "generator,bus,p_mw,p_max_mw\nPlant,A,150,200\nOther,B,0,150\n",
        "demands": "demand,bus,p_mw,contracted_mw\nMill,A,50,50\nTown,B,200,200\n",
        "year": "hours,Plant,Other\n8759,150,100\n1,49.99,200.01\n",
    }
    point = {"snapshots": "year.csv", "netting": True}
    keys = {"operating_point": point, "billing": {"demands": "contracted"}}
    found = solve(tables, methods={"postage-stamp": {}}, **keys)
    assert paid(found)["Mill", "demand"] == pytest.approx(500_000 * 0.01 / 200.01)


def test_a_demand_above_its_billed_mw_is_named(edited):
    found = solve(CASES / "demand-overrun-silent")
    assert noted(found, 'Demands "Mill" exceed', "by up to 99 MW in 8,760 h")
    assert not noted(found, "Town")
    folder = edited("demand-overrun-silent")
    (folder / "s.csv").write_text("hours,Mill\n8000,100\n700,130\n60,120\n")
    keys = {"billing.demands": "capacity", "operating_point.snapshots": "s.csv"}
    assert noted(solve(folder, **keys), 'Demands "Mill" exceed', "by up to 30 MW in 760 h")


def test_a_demand_that_only_the_snapshots_know_is_billed_by_btta():
    found = solve(CASES / "btta-demand-vanishes")
    assert bills(found, "btta")["Mill"] == pytest.approx(500_000 * 80 / 180)
    assert noted(found, 'Demands "Mill" trade with nobody')
    on_the_mean = solve(CASES / "btta-demand-vanishes", **{"billing.demands": "mean"})
    assert bills(on_the_mean, "btta", "mw")["Mill"] == 0
    assert not noted(on_the_mean, "trade with nobody")
    assert noted(on_the_mean, 'Demands "Mill" exceed', "by up to 80 MW in 8,760 h")


@pytest.mark.parametrize("netting", [True, False])
def test_storage_keeps_both_its_bills_under_btta(edited, netting):
    edited("btta-demand-vanishes", "demands.csv", "Mill,B,0", "Mill,B,10")
    folder = edited("btta-demand-vanishes", "s.csv", "year,8760,80", "in,4380,80\nout,4380,-60")
    found = solve(folder, **{"billing.generators": "peak", "operating_point.netting": netting})
    mill = found.charges[found.charges.user == "Mill"]
    assert mill.mw.tolist() == [60, 80] and (mill.charge > 0).all()


@pytest.mark.parametrize("unused", ["postage-stamp", "branch-users", "owner-zone", "branch-zones"])
def test_a_contract_is_not_a_user(unused):
    found = solve(CASES / "contract-counts-as-user", **{"costs.unused": unused})
    assert bills(found, "tracing")["Town"] == pytest.approx(250_000)
    assert bills(found, "tracing")["T1"] == pytest.approx(5 + 5)


@pytest.mark.parametrize("unused", ["owner-zone", "branch-zones"])
def test_a_users_own_zone_is_for_icrp_alone(unused):
    found = solve(CASES / "user-zone-escapes", **{"costs.unused": unused})
    assert bills(found, "tracing")[["Town", "Mill"]].tolist() == pytest.approx([250_000] * 2)
    assert set(found.charges.zone) == set(found.tables["net_payments"].party) == {"N"}
    assert noted(found, "column zone has no effect")


@pytest.mark.parametrize("keys", [{}, OTHER_SNAPSHOTS])
def test_equal_peaks_are_taken_one_by_one(keys):
    found = solve(CASES / "tied-peaks-cancel", **keys)
    assert bills(found, "tracing")[["GC", "DC"]].tolist() == pytest.approx([0, 0], abs=1e-6)
    assert found.tables["outages"].flow_mw.tolist() == pytest.approx([100, 100, 0], abs=0.01)


def test_equal_peaks_count_by_their_hours_in_the_regulators_tariffs():
    tables = {
        "branches": "from_bus,to_bus,x_pu,rating_mw,length_km,cost\nA,B,0.1,50,100,1000000\n",
        "generators": "generator,bus,p_mw,p_max_mw\nGA,A,100,200\nGB,B,100,200\n",
        "demands": "demand,bus,p_mw\nDA,A,100\nDB,B,100\n",
        "year": "hours,DA,DB,GA,GB\n6570,0,200,100,100\n2190,200,0,100,100\n",
    }
    methods = {"icrp": {"expansion_constant": 20}, "tust": {"signal_revenue": 1e5}}
    found = solve(tables, methods=methods, operating_point={"snapshots": "year.csv"})
    # The branch carries 100 MW one way for three quarters of the peak, and the other way for one.
    for method, at_one_peak in ("icrp", 20 * 100), ("tust", 1e5 / 50):
        tariff = bills(found, method, "tariff")
        assert tariff["GA"] - tariff["GB"] == pytest.approx((0.75 - 0.25) * at_one_peak)


@pytest.mark.parametrize("keys", [{}, OTHER_SNAPSHOTS])
def test_a_column_for_an_empty_plant_does_not_move_the_pro_rata_dispatch(keys):
    found = solve(CASES / "netting-moves-pro-rata", **keys)
    assert bills(found, "postage-stamp")["GB"] == pytest.approx(500_000 / 3)


def test_pro_rata_with_netting_turns_down_own_supply_once_no_bus_exports(edited):
    folder = edited("netting-moves-pro-rata", "s2.csv", "a,8760,1,0", "a,8760,1,150")
    units = solve(folder, **OTHER_SNAPSHOTS).tables["units"].set_index("unit").mw
    assert units[["GA", "GB", "Nil"]].tolist() == pytest.approx([0, 50, 150])


def test_a_negative_demand_follows_its_technology():
    found = solve(CASES / "icrp-embedded-technology")
    assert bills(found, "icrp")[["Farm", "Wind"]].tolist() == pytest.approx([88_000] * 2)


@pytest.mark.parametrize(
    "keys", [{}, {"operating_point.power_flow": "dc-losses", "methods.btta.netting": False}]
)
def test_a_price_for_losses_that_nobody_pays_is_noted(keys):
    found = solve(CASES / "loss-price-ignored", **keys)
    (note,) = (note for note in found.notes if "losses.price has no effect" in note)
    assert note.startswith("btta:" if keys else "tracing:")


def test_noise_and_a_carry_over_that_repeats_are_noted():
    study = CASES / "loss-price-ignored"
    assert any("demand.noise" in note for note in api.check(study, {"demand.noise": 0.05}))
    years = {"costs.carry_over": 500, "years.2030": {}, "years.2031": {}}
    assert any("collected again" in note for note in api.check(study, years))
    once = {"years.2030.carry_over": 500, "years.2031": {}}
    assert not any("carry_over" in note for note in api.check(study, once))


def test_the_cap_rests_on_the_year_before(edited, tmp_path):
    study, out = edited("cap-against-wrong-year"), tmp_path / "out"
    first = api.run(study, {"years": None, "annual": None, "year": 2029}, out=tmp_path / "old")
    shutil.copytree(first.folder, study / "run-2029")
    for settings in {}, {"year": 2031}:
        with pytest.raises(api.NoSolutionError, match=r"max_change = 0\.0862 works"):
            api.run(study, settings, out=out)
    (published,) = api.runs(out)
    assert published.manifest["previous_run"]["year"] == 2029
    assert published.charges.tariff.tolist() == pytest.approx([2612.5] * 3)
    last = api.run(study, {"year": 2031, "annual.max_change": 0.1}, out=out)
    assert last.manifest["previous_run"]["run_id"] == published.folder.name
    assert noted(last, "annual.previous has no effect on 2031")


def test_a_contract_is_capped_with_its_parties_sides(tmp_path):
    run = api.run(CASES / "cap-refuses-contract", {"costs.generator_share": 0.2}, out=tmp_path)
    # DB's 2,400 a MW may fall by 5 % only, which spares DC, at 5,600, as much.
    tariff = bills(run, "tracing", "tariff")
    assert tariff[["G", "DB", "DC"]].tolist() == pytest.approx([1000, 2280, 5720])
    (contract,) = run.tables["contracts"].itertuples()
    assert (contract.generator_part, contract.demand_part) == pytest.approx((1000, 5720))
    assert api.rerun(run) == []


def test_power_that_moves_into_a_contract_stays_capped(tmp_path):
    study = CASES / "cap-refuses-contract"
    api.run(study, {"year": 2030, "transactions": None}, out=tmp_path)
    run = api.run(study, {"year": 2031}, out=tmp_path)
    assert bills(run, "tracing")["T"] == pytest.approx(2500 + 3575)


def test_a_quote_and_explain_show_losses_apart(cli, tmp_path):
    study = CASES / "quote-omits-losses"
    found = api.quote(study, bus="B", demand=100)
    (row,) = found.charges.itertuples()
    assert (row.charge, row.loss_charge) == pytest.approx((166_667, 677_482), abs=1)
    # The line's loss rises from 4.08 to 9.28 MW. G bears half, and Town a half and then a third.
    moves = found.moves.set_index("user").loss_change / (8760 * 50)
    assert moves.to_dict() == pytest.approx({"G": 2.599, "Town": 1.053}, abs=1e-3)
    assert not noted(found, "in MW only")
    assert noted(api.quote(study, {"losses": None}, bus="B", demand=100), "in MW only")
    assert "677,48" in cli("quote", study, "--bus", "B", "--demand", "100")[1]

    run = api.run(study, out=tmp_path / "out")
    lines, (_, losses) = api.explain(run, "Town"), run.tables["losses"].loss_charge
    assert (lines.charge.sum(), lines.loss_charge.sum()) == pytest.approx((500_000, losses))
    shown = " ".join(cli("explain", run.folder, "Town")[1].split())
    assert "total 500,000.00 losses of" in shown and f"billed apart {losses:,.2f}" in shown


def test_a_quoted_generator_follows_the_generation_scale(edited):
    found = api.quote(CASES / "quote-generation-scale", bus="C", generator=10)
    assert found.charges[["mw", "charge"]].iloc[0].tolist() == pytest.approx([5.5, 15_277.78])
    folder = edited("quote-generation-scale", "s.csv", "generation_scale", "generation_scale:all")
    assert api.quote(folder, bus="C", generator=10).charges.mw[0] == pytest.approx(5.5)


@pytest.mark.parametrize("rows", ["Small,C,1,X\nBig,C,99,Y", "Big,C,99,Y\nSmall,C,1,X"])
def test_a_quoted_user_joins_the_zone_of_the_largest_at_its_bus(edited, rows):
    study = edited("quote-zone-row-order", "demands.csv", "Small,C,1,X\nBig,C,99,Y", rows)
    assert api.quote(study, bus="C", demand=0.01).charges.tariff[0] == pytest.approx(4500, abs=1)


def test_house_load_does_not_choose_a_newcomers_zone(edited):
    plant = "p_max_mw,zone\nG,A,200,300,\nIdle,B,-0.001,10,Y"
    study = edited("quote-zone-row-order", "generators.csv", "p_max_mw\nG,A,200,300", plant)
    at_buses = solve(study).tables["bus_tariffs"].set_index(["side", "bus"]).tariff["demand"]
    # B keeps its own km, 100 fewer than C's.
    assert at_buses["C"] - at_buses["B"] == pytest.approx(20 * 100, abs=1)


def test_bus_tariffs_hold_the_residual():
    found = solve(CASES / "bus-tariffs-omit-residual")
    at_buses = found.tables["bus_tariffs"].set_index(["side", "bus"]).tariff
    assert at_buses["demand"][["B", "C"]].tolist() == pytest.approx([3000, 7000])


def test_the_envelope_holds_in_each_snapshot_and_in_a_quote():
    study = CASES / "envelope-by-snapshot-and-quote"
    found = solve(study)
    assert bills(found, "tust")["Gas"] == pytest.approx(77_336, abs=1)
    assert found.tables["snapshot_charges"].charge.tolist() == pytest.approx(found.charges.charge)
    quoted = api.quote(study, bus="B", generator=0.001).charges.tariff[0]
    assert quoted == pytest.approx(bills(found, "tust", "tariff")["Gas"], rel=1e-4)


def test_a_quote_finds_the_envelope_of_the_published_year(tmp_path):
    study = CASES / "envelope-by-snapshot-and-quote"
    keys = {"methods.tust.envelope": True, "years.2030": {}, "years.2031.revenue": 2e6}
    asked = {"bus": "B", "generator": 0.001, "out": tmp_path}
    assert noted(api.quote(study, keys | {"year": 2031}, **asked), "leaves out the envelope")
    billed = bills(api.run(study, keys, out=tmp_path), "tust", "tariff")["Gas"]
    quoted = api.quote(study, keys | {"year": 2031}, **asked)
    assert quoted.charges.tariff[0] == pytest.approx(billed, rel=1e-4)


def test_snapshots_after_an_unpriced_one_are_priced_and_all_are_counted(edited):
    nights = "".join(f"n{n},1,0.{n}\n" for n in range(1, 7))
    folder = edited("by-snapshot-stops-run", "s.csv", "day,", nights + "day,")
    found = solve(folder)
    assert set(found.tables["snapshot_charges"].snapshot) == {"day"}
    assert len(found.summary["icrp"]["unpriced_snapshots"]) == 7
    assert noted(found, '"n1", "n2", "n3", "n4", "n5" and 2 more')
    priced = solve(folder, methods={"tracing": {}})
    assert (
        "unpriced_snapshots" not in priced.summary["tracing"] and "snapshot_usage" in priced.tables
    )
    assert (
        "snapshot_usage"
        not in solve(folder, methods={"tracing": {}}, **{"output.detail": False}).tables
    )


def test_a_snapshot_with_no_price_of_its_own_is_named():
    found = solve(CASES / "by-snapshot-stops-run")
    assert set(found.tables["snapshot_charges"].snapshot) == {"day"}
    assert found.summary["icrp"]["unpriced_snapshots"] == ["night"]
    assert noted(found, 'Snapshots "night" have no bills', "exceeds the demand")


@pytest.mark.parametrize(("column", "lost_mw"), [("flow:AB", 2 + 1), ("loss:AB", 5 + 1)])
def test_measured_values_hold_where_the_snapshots_have_no_column(column, lost_mw):
    tables = {
        "branches": "branch,from_bus,to_bus,flow_mw,loss_mw,cost\nAB,A,B,5,2,1\nBC,B,C,5,1,1\n",
        "generators": "generator,bus,p_mw\nG,A,5\n",
        "demands": "demand,bus,p_mw\nD,C,5\n",
        "year": f"hours,{column}\n8760,5\n",
    }
    keys = {"operating_point": {"snapshots": "year.csv"}, "losses": {"price": 10}}
    found = solve(tables, methods={"tracing": {}}, **keys)
    assert found.tables["losses"].loss_charge.sum() == pytest.approx(lost_mw * 87_600)


@pytest.mark.parametrize("mw", [0, 0.0001])
def test_an_island_that_takes_next_to_nothing_has_no_km(mw):
    tables = {
        "branches": "from_bus,to_bus,x_pu,length_km,cost\nA,B,0.1,100,5e5\nE,F,0.1,300,5e5\n",
        "generators": f"generator,bus,p_mw,p_max_mw\nG,A,100,100\nIsle,E,{mw},100\n",
        "demands": f"demand,bus,p_mw\nD,B,100\nHut,F,{mw}\n",
    }
    methods = {"icrp": {"expansion_constant": 20}}
    found = solve(tables, methods=methods, billing={"generators": "capacity"})
    assert bills(found, "icrp")["Isle"] == pytest.approx(150_000, rel=1e-3)


@pytest.mark.parametrize("netting", [True, False])
def test_storage_alone_at_its_bus_has_nothing_to_be_netted_against(netting):
    tables = {
        "branches": "from_bus,to_bus,x_pu,cost\nA,B,0.1,5e5\nB,C,0.1,5e5\n",
        "generators": "generator,bus,p_mw,p_max_mw,p_min_mw\nG,A,80,100,0\nStore,C,0,25,-20\n",
        "demands": "demand,bus,p_mw\nD,B,80\n",
    }
    keys = {"billing": {"generators": "capacity", "demands": "capacity"}}
    found = solve(tables, methods={"postage-stamp": {"netting": netting}}, **keys)
    assert paid(found)["Store"].tolist() == pytest.approx([100_000, 100_000])


@pytest.mark.parametrize("mw", [0, -0.0001])
def test_a_trace_of_supply_does_not_serve_a_first_mw(edited, mw):
    rows = f"DB,B,100\nRoof,C,{mw}"
    folder = edited("bus-tariffs-omit-residual", "demands.csv", "DB,B,50\nDC,C,50", rows)
    keys = {
        "costs.unused": "postage-stamp",
        "methods.marginal-participation.counterflow": "absolute",
    }
    found = solve(folder, **keys)
    at_buses = found.tables["bus_tariffs"].set_index(["side", "bus"]).tariff["demand"]
    assert at_buses["C"] - at_buses["A"] == pytest.approx(750 + 500, abs=1)


def test_a_negative_demand_may_sell_and_storage_may_buy():
    tables = {
        "branches": "from_bus,to_bus,x_pu,cost\nA,B,0.1,1000000\n",
        "generators": "generator,bus,p_mw,p_max_mw,p_min_mw\nG,A,80,100,0\nStore,B,-10,10,-10\n",
        "demands": "demand,bus,p_mw\nFarm,A,-20\nD,B,90\n",
        "deals": "transaction,generator,demand,mw\nT,Farm,Store,5\n",
    }
    found = solve(tables, methods={"tracing": {}}, transactions={"table": "deals.csv"})
    assert bills(found, "tracing")["T"] == pytest.approx(50_000)


def test_a_contract_that_only_the_snapshots_use_does_not_stop_btta(edited):
    folder = edited(
        "btta-demand-vanishes", "s.csv", "Mill\nyear,8760,80", "Mill,T\nyear,8760,80,20"
    )
    (folder / "t.csv").write_text("transaction,generator,demand,mw\nT,G,Mill,0\n")
    found = solve(folder, **{"transactions.table": "t.csv"})
    assert bills(found, "btta")["Mill"] == pytest.approx(500_000 * 80 / 180)


def test_power_that_the_snapshots_give_to_a_dead_bus_is_refused(edited):
    edited("btta-demand-vanishes", "demands.csv", "Mill,B", "Mill,Dead")
    (edited("btta-demand-vanishes") / "buses.csv").write_text("bus\nA\nB\nC\nDead\n")
    with pytest.raises(api.InputError, match='"Mill", which are cut off'):
        api.check(edited("btta-demand-vanishes"))


def test_an_idle_user_with_no_contracted_mw_is_named(edited):
    folder = edited("demand-overrun-silent", "demands.csv", "Mill,B,100,1", "Mill,B,0,")
    assert noted(solve(folder), 'is blank for "Mill"')


def test_a_shortage_that_a_scale_causes_says_so():
    with pytest.raises(api.NoSolutionError, match=r'"G1", "Gas" count only .* generation_scale'):
        solve(CASES / "quote-generation-scale", **{"operating_point.dispatch": "pro-rata"})


def test_the_ac_dispatch_needs_no_resistance():
    found = solve(CASES / "ac-opf-lossless")
    plain = solve(CASES / "ac-opf-lossless", **{"operating_point.power_flow": "dc"})
    # With no losses and no rating that binds, it is the merit order, as in DC.
    cost, expected = (each.summary["economic_dispatch"]["cost"] for each in (found, plain))
    assert cost == pytest.approx(expected, rel=1e-6)
