"""A quick spread of what `python -m benchmarks.grids` checks in full."""

import pytest
from helpers import peer

from benchmarks.grids import PEER, REFUSED, SAVED, outcome_of

SPREAD = [
    ("MATPOWER", "matpower/case33bw.m", PEER),
    ("MATPOWER", "matpower/case141.m", PEER),
    ("MATPOWER", "matpower/case533mt_hi.m", PEER),
    ("MATPOWER", "matpower/t_case_ext.m", PEER),
    ("MATPOWER", "matpower/case39.m", SAVED),
    ("MATPOWER", "powermodels/case5_sw.m", PEER),
    ("MATPOWER", "powermodels/case5_db.m", REFUSED),
    ("pandapower", "pandapower/example_2.14.0.json", SAVED),
    ("CGMES", "cgmes-conformity/Micro_BE_with_BD", SAVED),
    ("CGMES", "pandapower/example_multivoltage.zip", SAVED),
    ("CGMES", "powsybl/CGMES_v2.4.15_MicroGridTestConfiguration_T2_Assembled_Complete_v2", PEER),
    ("CGMES", "powsybl/CGMES_v2.4.15_MicroGridTestConfiguration_BC_Assembled_v2", REFUSED),
    ("UCTE", "open-rao/TestCase_severalVoltageLevels_Xnodes.uct", PEER),
]


@pytest.mark.parametrize(("kind", "file", "verdict"), SPREAD)
def test_a_real_file_matches_its_reference(kind, file, verdict):
    outcome = outcome_of(peer(f"grids/{file}"), kind)
    assert outcome.verdict == verdict, outcome.detail
