"""A spread of other people's files; benchmarks/grids_psse.py runs them all."""

import pytest
from helpers import peer

from benchmarks.grids_psse import network_in, reference
from gridtoll.api import InputError


@pytest.mark.parametrize(
    ("name", "against"),
    [
        ("matpower/t_psse_case2.raw", "its saved solution"),
        ("matpower/t_psse_case3.raw", "the MW of its saved solution"),
        ("andes/wecc.raw", "its saved solution"),
        ("powsybl/IEEE300Bus.raw", "its saved solution"),
        ("powsybl/IEEE 57 bus.RAW", "its saved solution"),
        ("powsybl/IEEE_14_buses_duplicate_ids.raw", "its saved solution"),
        ("powsybl/IEEE_14_bus_rev35.rawx", "its saved solution"),
        ("powsybl/Illinois200.RAW", "its saved solution"),
        ("powsybl/ThreeMIB_T3W_phase.raw", "PowSyBl's AC flow"),
        ("powermodels/case4_3wtf_vnom0_cw3.raw", "PowSyBl's AC flow"),
        ("powsybl/busWithoutInjectionInNodeBreakerModelWithSwitches.raw", "PowSyBl's AC flow"),
    ],
)
def test_a_real_file_matches_its_reference(name, against):
    found = reference(peer(f"grids/{name}"))
    assert (found.against, found.matches) == (against, True), found.detail


def test_a_real_file_with_a_fault_is_refused():
    with pytest.raises(InputError, match=r"line 27 \(transformer\): CW is 0"):
        reference(peer("grids/powermodels/case5.raw"))


@pytest.mark.parametrize(
    ("name", "bus", "branch", "unit"),
    [
        ("nordic44/N44_BC.raw", "OULU", "FORSMARK_PORJUS_1", "B8500-L3"),
        ("powsybl/IEEE300Bus.raw", "B9533", "T-9053-9533-1", "LccConverter-119-1"),
        ("powsybl/ThreeMIB_T3W_phase.raw", "AEPTM1T     -Star-Bus", "T-4-2-7-1 -Leg1", "B7-L1"),
        (
            "powermodels/frankenstein_70.raw",
            "FAV PLC 08",
            "T3 3W-Leg2",
            "VscConverter-1007-VSCDC Ln 1",
        ),
        (
            "powsybl/busWithoutInjectionInNodeBreakerModelWithIsolatedInternalConnection.raw",
            "VL3-4_2",
            "Line2",
            "B1-G01",
        ),
    ],
)
def test_names_that_the_first_release_gave_still_hold(name, bus, branch, unit):
    network = network_in(peer(f"grids/{name}"))
    assert bus in network.buses.id and branch in network.branches.id and unit in network.units.id
