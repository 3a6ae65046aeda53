import pandas as pd

from gridtoll.tasks.runs import checker


def test_the_other_process_reads_the_files_and_its_death_is_survived(copied, monkeypatch):
    charges = pd.read_parquet(copied / "charges.parquet")
    charges.assign(charge=charges.charge + 1).to_parquet(copied / "charges.parquet")
    here = checker.check_folder(copied, swept=False)
    assert "cost-recovered" in [check["id"] for check in here if not check["passed"]]
    with checker.ready_in_advance():
        with monkeypatch.context() as patch:
            patch.delattr(checker, "_checked_here")
            assert checker.check_folder(copied, swept=False) == here
        (process,) = checker._waiting
        process.kill()
        assert checker.check_folder(copied, swept=False) == here
    assert process.returncode is not None
