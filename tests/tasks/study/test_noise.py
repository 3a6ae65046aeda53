import pytest
from helpers import bills, case_of, random_tables, relisted, solve

from gridtoll import api
from gridtoll.tasks.report.page import Published
from gridtoll.tasks.report.stability import tariff_moves


def test_the_noise_has_the_stated_size_and_spares_generators():
    grid = case_of("pglib:case1354_pegase", demand={"noise": 0.01, "seed": 3}).grids[""]
    supplies = grid.network.units.supplies
    assert (grid.growth[supplies] == 1).all()
    assert grid.growth[~supplies].std() == pytest.approx(0.01, rel=0.1)
    assert grid.growth[~supplies].mean() == pytest.approx(1, abs=0.002)


def test_the_seed_and_not_the_order_of_rows_decides():
    def demands(tables, seed):
        return bills(solve(tables, demand={"noise": 0.01, "seed": seed}), "tracing", "mw").to_dict()

    tables = random_tables(1)
    assert demands(relisted(tables, 5), 1) == pytest.approx(demands(tables, 1))
    assert demands(tables, 2) != pytest.approx(demands(tables, 1))


def test_a_sweep_over_seeds_reports_how_far_tariffs_move(tmp_path):
    settings = {
        "sweep": None,
        "methods": {"nodal": {}, "postage-stamp": {}},
        "operating_point.dispatch": "pro-rata",
        "demand.noise": 0.02,
        "sweep.demand.seed": [1, 2, 3],
        "sweep.costs.generator_share": [0.5, 0.2],
    }
    run = api.sweep("bilevel-6bus", settings, out=tmp_path)
    moves = tariff_moves(Published(run.tables, run.summary, run.manifest))
    nodal = run.charges.query("method == 'nodal'").merge(
        run.tables["sweep"][["point", "costs.generator_share"]].drop_duplicates()
    )
    expected = max(
        (own.tariff.max() - own.tariff.min()) / same.tariff.abs().mean()
        for _, same in nodal.groupby("costs.generator_share")
        for _, own in same.groupby("user")
    )
    assert moves.query("method == 'nodal'").tariff.max() == pytest.approx(100 * expected)
    assert "nodal: the tariffs that move most" in (run.folder / "report.html").read_text("utf-8")
