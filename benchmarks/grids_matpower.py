"""A MATPOWER case's equations, from its text and without gridtoll's reader."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

from benchmarks.pglib import Raw, raw_admittance, raw_dc_flows
from gridtoll.models.support.arrays import Complexes, Floats


def _cell(text: str) -> float:
    """A number, or a quotient such as 12/sqrt(3)."""
    top, _, bottom = text.partition("/")
    if bottom.startswith("sqrt("):
        return float(float(top) / np.sqrt(float(bottom[5:-1])))
    return float(top) / float(bottom or 1)


def _matrix(text: str, field: str) -> Floats:
    block = re.search(rf"^\s*(?:mpc\.)?{field}\s*=\s*\[(.*?)\]", text, re.MULTILINE | re.DOTALL)
    rows = (row.replace(",", " ").split() for row in re.split("[;\n]", block[1] if block else ""))
    return np.array([[_cell(cell) for cell in row] for row in rows if row])


def _from_text(text: str) -> Raw:
    """The stock conversions of MATPOWER's distribution cases are spotted and done by hand."""
    base = _cell(re.findall(r"baseMVA\s*=\s*([\d./]+)", text)[0])
    bus, gen, branch = (_matrix(text, field) for field in ("bus", "gen", "branch"))
    if "/ (Vbase^2 / Sbase)" in text:
        branch[:, 2:4] *= base / bus[0, 9] ** 2
    if "mpc.bus(:, [PD, QD]) / 1e3" in text:
        bus[:, 2:4] /= 1000
    if factor := re.search(r"^pf = ([\d.]+)", text, re.MULTILINE):
        bus[:, 2:4] = np.outer(bus[:, 2], [float(factor[1]), np.sqrt(1 - float(factor[1]) ** 2)])
    row = {number: position for position, number in enumerate(bus[:, 0])}
    for line in _matrix(text, "dcline"):
        if line[2]:
            bus[row[line[0]], 2] += line[3]
            bus[row[line[1]], 2] -= line[3] * (1 - line[16]) - line[15]
    for start, end, _, _, closed, _, status in _matrix(text, "switch"):
        if closed and status:
            branch = np.vstack([branch, [start, end, *[0] * 8, 1, *[0] * (branch.shape[1] - 11)]])
    return base, bus, gen, branch


@dataclass(frozen=True)
class Equations:
    raw: Raw

    @classmethod
    def of(cls, path: Path) -> "Equations":
        if path.suffix == ".m":
            return cls(_from_text(re.sub("%.*", "", path.read_text(encoding="latin-1"))))
        from scipy.io import loadmat

        stored = loadmat(path, simplify_cells=True)
        case = stored.get("mpc", stored)
        bus, gen, branch = (np.array(case[field], float) for field in ("bus", "gen", "branch"))
        return cls((float(case["baseMVA"]), bus, gen, branch))

    def dc_flows_mw(self) -> Floats:
        return raw_dc_flows(self.raw)

    def ac_mismatch_mva(self, voltage: Complexes, held_buses: Floats) -> float:
        """The most by which these voltages miss a bus's MW, Mvar or set point (times the base)."""
        base, bus, gen, _ = self.raw
        gen, row = gen[gen[:, 7] > 0], {number: at for at, number in enumerate(bus[:, 0])}
        at = np.array([row[number] for number in gen[:, 0]])
        left = voltage * (raw_admittance(self.raw) @ voltage).conj() * base
        left += bus[:, 2] + 1j * bus[:, 3]
        np.subtract.at(left, at, gen[:, 1] + 1j * gen[:, 2])
        generates = np.isin(np.arange(len(bus)), at)
        island = connected_components(abs(raw_admittance(self.raw)))[1]
        slack = generates & (bus[:, 1] == 3)
        for each in set(island[generates]) - set(island[slack]):
            slack[np.flatnonzero(generates & (island == each) & (bus[:, 1] == 2))[:1]] = True
        holds, on = generates & (bus[:, 1] > 1), bus[:, 1] < 4
        places, first = np.unique(at, return_index=True)
        off_target = (np.abs(voltage[places]) - gen[first, 5])[(holds & on)[places]] * base
        free = on & ~holds & ~np.isin(bus[:, 0], held_buses)
        return float(np.abs([*left.real[on & ~slack], *left.imag[free], *off_target]).max())
