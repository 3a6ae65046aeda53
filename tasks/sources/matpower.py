"""MATPOWER cases, read straight into a Network: its branch model is MATPOWER's own."""

import io

import numpy as np

from gridtoll.models.grid.network import DEFAULT_ZONE, Branches, Buses, CostCurve, Network, Units
from gridtoll.models.support.arrays import Floats, Ints, concatenate, listed, names
from gridtoll.models.support.errors import InputError
from gridtoll.tasks.files.archives import check_mat
from gridtoll.tasks.sources.matpower_text import matrices
from gridtoll.tasks.sources.source import Source, real_ratings, through_points, with_links

_COLUMNS = {
    "bus": "number type pd qd gs bs area vm va base_kv zone vm_max vm_min",
    "gen": "bus pg qg q_max q_min vg base status p_max p_min",
    "branch": "from to r x b rate_a rate_b rate_c tap shift status",
    "dcline": "from to status pf pt qf qt vf vt p_min p_max "
    "qf_min qf_max qt_min qt_max loss0 loss1",
}
_FIELDS = ("baseMVA", "gencost", *_COLUMNS)
_PV, _REFERENCE, _ISOLATED = 2, 3, 4
Named = dict[str, Floats]


def read_m(name: str, text: str) -> Source:
    return from_matrices(name, matrices(name, text, _FIELDS))


def read_mat(name: str, data: bytes) -> Source:
    from scipy.io import loadmat

    try:
        check_mat(name, data)
        stored = loadmat(io.BytesIO(data), struct_as_record=False)
        structs = [v.flat[0] for v in stored.values() if isinstance(v, np.ndarray) and v.size == 1]
        case = next((vars(struct) for struct in structs if hasattr(struct, "bus")), stored)
        fields = {f: np.array(case[f], dtype=float, ndmin=2) for f in _FIELDS if f in case}
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name}: cannot be read as a MATLAB file ({error}). Save it with save -v7."
        ) from error
    return from_matrices(name, fields)


def _named(name: str, field: str, matrix: Floats | None) -> Named:
    columns = _COLUMNS[field].split()
    if matrix is None or not matrix.size:
        if field != "dcline":
            raise InputError(f"{name}: mpc.{field} is missing or empty. Is this a MATPOWER case?")
        matrix = np.zeros((0, len(columns)))
    if matrix.shape[1] < len(columns):
        raise InputError(
            f"{name}: mpc.{field} has {matrix.shape[1]} columns. Give it at least {len(columns)}."
        )
    table = dict(zip(columns, matrix.T, strict=False))
    for column, values in table.items():
        unlimited = column.endswith(("min", "max")) or column.startswith("rate")
        bad = np.isnan(values) | (np.isinf(values) & (not unlimited))
        if column not in ("base", "base_kv") and bad.any():
            raise InputError(
                f"{name}: mpc.{field}, row {bad.argmax() + 1}: {column} is "
                f"{values[bad.argmax()]}. Give a number."
            )
    return table


def _whole(numbers: Floats) -> list[str]:
    return [f"{number:.15g}" for number in numbers]


def _bus_rows(name: str, field: str, numbers: Floats, row_of: dict[float, int]) -> Ints:
    rows = np.array([row_of.get(number, -1) for number in numbers.tolist()], dtype=np.int64)
    if (rows < 0).any():
        raise InputError(
            *(
                f"{name}: mpc.{field}, row {row + 1}: bus {numbers[row]:.15g} is not in mpc.bus. "
                "Add the bus or correct the number."
                for row in np.flatnonzero(rows < 0)[:20]
            )
        )
    return rows


def _cost_curve(row: Floats) -> CostCurve | None:
    if len(row) < 5 or not np.isfinite(row).all():
        return None
    count, numbers = int(row[3]), row[4:]
    if row[0] == 1:
        points = numbers[: 2 * count]
        return through_points(points[0::2], points[1::2]) if len(points) == 2 * count else None
    terms: list[float] = [0.0, 0.0, 0.0, *numbers[:count].tolist()]
    *higher, quadratic, slope, constant = terms
    usable = row[0] == 2 and len(numbers) >= count and not any(higher) and quadratic >= 0
    return CostCurve((slope,), (constant,), quadratic) if usable else None


def _generators(gen: Named, at: Ints, kind: Floats, va: Floats, costs: Floats) -> Units:
    on = (gen["status"] > 0) & (kind[at] != _ISOLATED)
    slack = np.zeros(len(at), dtype=bool)
    at_reference = np.flatnonzero(on & (kind[at] == _REFERENCE))
    slack[at_reference[np.unique(at[at_reference], return_index=True)[1]]] = True
    if not slack.any():
        # As MATPOWER does: the first voltage-controlled bus with a generator takes over.
        standby = np.flatnonzero(on & (kind[at] == _PV))
        slack[standby[np.argsort(at[standby], kind="stable")[:1]]] = True
    curves = [_cost_curve(costs[row]) if row < len(costs) else None for row in range(len(at))]
    columns = {
        "bus": at, "p_mw": gen["pg"], "q_mvar": gen["qg"], "p_min_mw": gen["p_min"],
        "p_max_mw": np.where(np.isinf(gen["p_max"]), np.nan, gen["p_max"]),
        "q_min_mvar": gen["q_min"], "q_max_mvar": gen["q_max"], "is_slack": slack,
        "vm_pu": np.where(kind[at] >= _PV, gen["vg"], np.nan), "va_deg": va[at],
        "cost_curve": np.array(curves, dtype=object),
    }  # fmt: skip
    kept = {column: values[on] for column, values in columns.items()}
    return Units.of(names([""] * on.sum()), is_generator=True, **kept)


def _with_dclines(
    network: Network, line: Named, sending: Ints, receiving: Ints, kind: Floats
) -> Network:
    rows = np.flatnonzero((line["status"] > 0) & (kind[sending] < 4) & (kind[receiving] < 4))
    delivered = line["pf"] * (1 - line["loss1"]) - line["loss0"]

    def both(first: Floats | Ints, second: Floats | Ints) -> Floats:
        return np.concatenate([first[rows], second[rows]])

    ends = Units.of(
        names(f"dcline {row + 1} {end}" for end in ("from", "to") for row in rows),
        bus=both(sending, receiving), p_mw=both(-line["pf"], delivered),
        vm_pu=both(line["vf"], line["vt"]), q_min_mvar=both(line["qf_min"], line["qt_min"]),
        q_max_mvar=both(line["qf_max"], line["qt_max"]),
    )  # fmt: skip
    return with_links(
        network, names(f"dcline {row + 1}" for row in rows), ends, min_mw=line["p_min"][rows],
        max_mw=line["p_max"][rows], standing_loss_mw=line["loss0"][rows],
        loss_rate=line["loss1"][rows],
    )  # fmt: skip


def _branches(branch: Named, angles: Floats, ends: tuple[Ints, Ints], kind: Floats) -> Branches:
    limited = angles.shape[1] == 2 and angles.any(axis=1)
    return Branches.of(
        names(range(1, len(ends[0]) + 1)), from_bus=ends[0], to_bus=ends[1], r_pu=branch["r"],
        x_pu=branch["x"], from_shunt_pu=0.5j * branch["b"], to_shunt_pu=0.5j * branch["b"],
        tap=np.where(branch["tap"] == 0, 1.0, branch["tap"]), shift_deg=branch["shift"],
        rating_mw=real_ratings(branch["rate_a"]),
        in_service=(branch["status"] > 0) & (np.maximum(kind[ends[0]], kind[ends[1]]) < _ISOLATED),
        angle_min_deg=np.where(limited, angles[:, :1].sum(axis=1), -360.0),
        angle_max_deg=np.where(limited, angles[:, 1:].sum(axis=1), 360.0),
    )  # fmt: skip


def from_matrices(name: str, fields: dict[str, Floats]) -> Source:
    bus, gen, branch, dcline = (_named(name, field, fields.get(field)) for field in _COLUMNS)
    base = fields.get("baseMVA", np.zeros(0))
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{name}: mpc.baseMVA must be one positive number.")
    ids, kind = names(_whole(bus["number"])), bus["type"]
    row_of = {number: row for row, number in enumerate(bus["number"].tolist())}
    if len(row_of) < len(ids):
        twice = [ids[row] for row, n in enumerate(bus["number"].tolist()) if row_of[n] != row]
        raise InputError(f"{name}: mpc.bus lists buses {listed(twice)} twice. Renumber them.")
    grouping = next((bus[c] for c in ("area", "zone") if len(set(bus[c])) > 1), None)
    buses = Buses.of(
        ids, zone=DEFAULT_ZONE if grouping is None else names(_whole(grouping)), shunt_mw=bus["gs"],
        shunt_mvar=bus["bs"], vm_min_pu=bus["vm_min"], vm_max_pu=bus["vm_max"],
        vm_pu=bus["vm"], va_deg=bus["va"],
    )  # fmt: skip

    def at(field: str, numbers: Floats) -> Ints:
        return _bus_rows(name, field, numbers, row_of)

    loaded = (bus["pd"] != 0) | (bus["qd"] != 0)
    served = np.flatnonzero(loaded & (kind != _ISOLATED))
    units = concatenate(
        _generators(
            gen, at("gen", gen["bus"]), kind, bus["va"], fields.get("gencost", np.zeros(0))
        ),
        Units.of(
            names([""] * len(served)),
            bus=served,
            p_mw=-bus["pd"][served],
            q_mvar=-bus["qd"][served],
        ),
    )
    link_ends = at("dcline", dcline["from"]), at("dcline", dcline["to"])
    ends = at("branch", branch["from"]), at("branch", branch["to"])
    branches = _branches(branch, fields["branch"][:, 11:13], ends, kind)
    network = Network(buses, branches, units, float(base.item()))
    network = _with_dclines(network, dcline, *link_ends, kind)

    notes = []
    if (dropped := loaded & (kind == _ISOLATED)).any():
        notes.append(f"Buses {listed(ids[dropped])} are switched off, and so is their demand.")
    if len(terminals := network.units.id[network.is_link_end]):
        notes.append(f"HVDC links are not priced; terminals {listed(terminals)} pay as users.")
    return Source(network, notes=tuple(notes))
