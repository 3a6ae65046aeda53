"""PSS/E RAW, UCTE and CGMES, through PowSyBl's importers and its per-unit tables."""

import io
import posixpath
import zipfile
from functools import reduce
from typing import Any

import numpy as np

from gridtoll.models.grid.links import Links
from gridtoll.models.grid.network import DEFAULT_ZONE, Branches, Buses, Network, Units
from gridtoll.models.support.arrays import (
    Floats,
    Ints,
    Names,
    concatenate,
    listed,
    made_unique,
    names,
    take,
)
from gridtoll.models.support.errors import InputError
from gridtoll.models.support.quiet import quietly
from gridtoll.tasks.files.archives import checked_zip
from gridtoll.tasks.files.inputs import Reading
from gridtoll.tasks.files.limits import refuse_above
from gridtoll.tasks.sources.source import Source, named_units, real_ratings

SUFFIXES = (".raw", ".rawx", ".uct", ".ucte", ".zip")
_UNDERSTOOD = {
    "NETWORK", "AREA", "SUBSTATION", "VOLTAGE_LEVEL", "BUS", "BUSBAR_SECTION", "SWITCH", "GROUND",
    "LINE", "TIE_LINE", "BOUNDARY_LINE", "TWO_WINDINGS_TRANSFORMER", "GENERATOR", "BATTERY", "LOAD",
    "SHUNT_COMPENSATOR", "HVDC_LINE", "HVDC_CONVERTER_STATION", "STATIC_VAR_COMPENSATOR",
}  # fmt: skip
_NO_LIMIT_MW = 9999.0


def _labels(table: Any) -> Names:
    """CGMES identifiers are unreadable, so names are used where all have a different one."""
    own = [name.strip() for name in table["name"]]
    return names(own if len(set(own) - {""}) == len(own) else map(str.strip, table.index))


class _Converter:
    def __init__(self, grid: Any, base_mva: float) -> None:
        self.grid, self.base = grid, base_mva
        grid.per_unit, grid.nominal_apparent_power = True, base_mva
        nodes = grid.get_bus_breaker_view_buses()
        merged = np.where(nodes.bus_id == "", nodes.index, nodes.bus_id)
        rows = {bus: row for row, bus in enumerate(dict.fromkeys(merged))}
        self.row_of = {node: rows[bus] for node, bus in zip(nodes.index, merged, strict=True)}
        self.aliases = dict(zip(_labels(nodes), self.row_of.values(), strict=True))
        first = np.unique(list(self.row_of.values()), return_index=True)[1]
        self.ids, self.level = _labels(nodes)[first], nodes.voltage_level_id.to_numpy()[first]
        solved = nodes[["v_mag", "v_angle"]].to_numpy(float)[first]
        self.voltage = np.where((solved[:, :1] > 0) & np.isfinite(solved[:, 1:]), solved, np.nan)
        self.row_of |= {level: row for row, level in enumerate(self.level)}
        self.boundary = self.table("boundary_lines")
        pairs = np.where(self.boundary.paired, self.boundary.tie_line_id, self.boundary.index)
        _, self.first_half, outer = np.unique(
            pairs.astype(str), return_index=True, return_inverse=True
        )
        self.outer: Ints = len(self.ids) + outer
        limits = grid.get_operational_limits().reset_index()
        lasting = limits[
            (limits.acceptable_duration == -1)
            & limits.type.isin(["CURRENT", "APPARENT_POWER", "ACTIVE_POWER"])
        ]
        self.limit_pu = lasting.groupby("element_id").value.min()

    def table(self, kind: str) -> Any:
        return getattr(self.grid, f"get_{kind}")(all_attributes=True)

    def rows(self, table: Any, end: str = "") -> Ints:
        """A disconnected end may have no bus, and is then drawn at one of its voltage level."""
        places = zip(
            table[f"bus_breaker_bus{end}_id"], table[f"voltage_level{end}_id"], strict=True
        )
        return np.array(
            [self.row_of.get(bus, self.row_of.get(level, 0)) for bus, level in places],
            dtype=np.int64,
        )

    def buses(self) -> Buses:
        country = self.table("substations").country
        zone = (
            self.table("voltage_levels")
            .substation_id.map(country)
            .fillna("")
            .loc[self.level]
            .to_numpy()
        )
        zone = np.where(zone == "", DEFAULT_ZONE, zone)
        halves = self.boundary.iloc[self.first_half]
        outer = np.where(
            halves.pairing_key == "",
            _labels(self.boundary)[self.first_half] + " end",
            halves.pairing_key,
        )
        ids = np.concatenate([self.ids, made_unique(map(str.strip, outer), taken=self.aliases)])
        shunts = self.table("shunt_compensators")
        shunts = shunts[shunts.connected]
        g, b = (np.bincount(self.rows(shunts), shunts[part], len(ids)) * self.base for part in "gb")
        vm_pu, angle = np.vstack([self.voltage, np.full((len(halves), 2), np.nan)]).T
        return Buses.of(
            ids, zone=np.concatenate([zone, zone[self.rows(halves)]]), shunt_mw=g, shunt_mvar=b,
            vm_pu=vm_pu, va_deg=np.degrees(angle),
        )  # fmt: skip

    def _branches(self, table: Any, **columns: Any) -> Branches:
        limit = self.limit_pu.reindex(table.index).to_numpy() * self.base
        return Branches.of(
            _labels(table), rating_mw=real_ratings(np.where(limit > 1e6, 0, limit)), **columns
        )

    def branches(self) -> Branches:
        def ends(table: Any) -> dict[str, Any]:
            closed = table.connected1 & table.connected2
            return {
                "from_bus": self.rows(table, "1"),
                "to_bus": self.rows(table, "2"),
                "in_service": closed,
            }

        line, wound, half = (
            self.table("lines"),
            self.table("2_windings_transformers"),
            self.boundary,
        )
        parts = [
            self._branches(
                line, **ends(line), r_pu=line.r, x_pu=line.x,
                from_shunt_pu=line.g1 + 1j * line.b1, to_shunt_pu=line.g2 + 1j * line.b2,
            ),
            self._branches(
                wound, **ends(wound), r_pu=wound.r_at_current_tap, x_pu=wound.x_at_current_tap,
                from_shunt_pu=wound.g_at_current_tap + 1j * wound.b_at_current_tap,
                tap=1 / wound.rho, shift_deg=-np.degrees(wound.alpha), length_km=0.0,
            ),
            self._branches(
                half, from_bus=self.rows(half), to_bus=self.outer, in_service=half.connected,
                r_pu=half.r, x_pu=half.x, from_shunt_pu=half.g + 1j * half.b,
            ),
        ]  # fmt: skip
        return reduce(concatenate, parts)

    def _units(self, table: Any, p_pu: Any, q_pu: Any, **columns: Any) -> Units:
        columns = {
            "bus": self.rows(table),
            "p_mw": p_pu * self.base,
            "q_mvar": np.nan_to_num(q_pu) * self.base,
        } | columns
        return take(Units.of(_labels(table), **columns), table.connected.to_numpy(bool))

    def _limit(self, values: Any, otherwise: float) -> Floats:
        scaled = values.to_numpy() * self.base
        return np.where(np.abs(scaled) < _NO_LIMIT_MW - 1e-6, scaled, otherwise)

    def _held_voltage(self, table: Any, regulating: Any) -> Floats:
        return np.where(
            regulating & (table.regulated_bus_id == table.bus_id), table.target_v, np.nan
        )

    def _with_links(self, units: Units) -> tuple[Units, Links]:
        """Each link runs from its rectifier. One with an open end carries nothing."""
        stations = [self.table(f"{kind}_converter_stations") for kind in ("vsc", "lcc")]
        kept = {
            id_: 1 - loss / 100 for table in stations for id_, loss in table.loss_factor.items()
        }
        closed = [id_ for table in stations for id_ in table.index[table.connected.to_numpy(bool)]]
        unit = {id_: len(units) + place for place, id_ in enumerate(closed)}
        lines = self.table("hvdc_lines")
        lines = lines[(lines.connected1 & lines.connected2).to_numpy(bool)]
        ends = lines[["converter_station1_id", "converter_station2_id"]].to_numpy()
        as_listed = np.array([mode.startswith("SIDE_1_RECT") for mode in lines.converters_mode])
        sender, receiver = np.where(as_listed[:, None], ends, ends[:, ::-1]).T
        rectified, inverted = (np.array([kept[id_] for id_ in end]) for end in (sender, receiver))
        limit = self._limit(lines.max_p, np.inf)
        links = Links.of(
            _labels(lines), [unit[id_] for id_ in sender], [unit[id_] for id_ in receiver],
            min_mw=-limit, max_mw=limit, loss_rate=1 - rectified * inverted,
            loss_per_mw2=lines.r.to_numpy() * rectified**2 * inverted / self.base,
        )  # fmt: skip
        for table in stations:
            units = concatenate(units, self._units(table, 0.0, 0.0, is_fixed=True))
        at_ends = links.end_mw(lines.target_p.to_numpy() * self.base)
        for end, p_mw in zip((links.from_unit, links.to_unit), at_ends, strict=True):
            units.p_mw[end], units.is_generator[end] = p_mw, p_mw > 0
        return units, links

    def units(self) -> tuple[Units, Links]:
        made, taken, stored = self.table("generators"), self.table("loads"), self.table("batteries")
        half, compensators = self.boundary, self.table("static_var_compensators")
        slack = self.grid.get_extensions("slackTerminal").bus_id
        at_slack = made.bus_id.isin(slack) & made.connected
        sent_in = self.table("boundary_lines_generation").target_p.reindex(half.index).fillna(0)
        exchange = self._units(half, sent_in - half.p0, -half.q0, bus=self.outer, is_fixed=True)
        parts = [
            self._units(
                made, made.target_p, made.target_q, is_generator=True,
                vm_pu=self._held_voltage(made, made.voltage_regulator_on),
                is_slack=at_slack & ~made.bus_id.where(at_slack).duplicated(),
                p_min_mw=self._limit(made.min_p, 0), p_max_mw=self._limit(made.max_p, np.nan),
                q_min_mvar=self._limit(made.min_q_at_target_p, -np.inf),
                q_max_mvar=self._limit(made.max_q_at_target_p, np.inf),
            ),
            self._units(taken, -taken.p0, -taken.q0),
            self._units(stored, stored.target_p, stored.target_q, is_fixed=True),
            self._units(
                compensators, 0.0, 0.0, is_fixed=True,
                vm_pu=self._held_voltage(compensators, compensators.regulating),
            ),
            take(exchange, ~half.paired.to_numpy(bool)[half.connected.to_numpy(bool)]),
        ]  # fmt: skip
        return self._with_links(reduce(concatenate, parts))


def _convert(name: str, archive: bytes, base_mva: float) -> Source:
    with quietly("powsybl", "pypowsybl"):
        try:
            import pypowsybl
        except ImportError as error:
            raise InputError(
                f'{name}: this format needs PowSyBl: install gridtoll\'s "formats" extra.'
            ) from error
        try:
            grid = pypowsybl.network.load_from_binary_buffer(io.BytesIO(archive))
        except pypowsybl.PyPowsyblError as error:
            raise InputError(
                f"{name}: PowSyBl cannot import it ({error}). Export it again; CGMES needs its "
                "boundary files beside it."
            ) from error
        if len(wound := grid.get_3_windings_transformers()):
            pypowsybl.network.replace_3_windings_transformers_with_3_2_windings_transformers(
                grid, list(wound.index)
            )
        kinds = grid.get_identifiables().type
        if len(strange := kinds[~kinds.isin(_UNDERSTOOD)]):
            raise InputError(
                f"{name}: gridtoll cannot price {listed(list(strange.index))} "
                f"({strange.iloc[0].lower()}). Replace each by a load or a line."
            )
        converter = _Converter(grid, base_mva)
        refuse_above("buses", len(converter.ids), name)
        buses, branches, (units, links) = converter.buses(), converter.branches(), converter.units()
    network = Network(
        buses, branches, named_units(units, buses.id), base_mva, converter.aliases, links
    )
    network = network.with_branches(id=made_unique(branches.id))
    notes = ["AC flow holds only local voltage targets; taps and switched shunts stay as saved."]
    if (kinds == "HVDC_LINE").any():
        notes.append("HVDC links are not priced; their terminals pay as users.")
    return Source(network, notes=tuple(notes))


def _zipped(files: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return packed.getvalue()


def read_file(name: str, data: bytes, base_mva: float) -> Source:
    suffix = posixpath.splitext(name)[1].lower()
    if suffix != ".zip":
        return _convert(name, _zipped({f"case{suffix}": data}), base_mva)
    archive = checked_zip(name, data, "a zip file")
    profiles = {
        posixpath.basename(n): archive.read(n)
        for n in archive.namelist()
        if n.lower().endswith(".xml")
    }
    return _from_profiles(name, profiles, base_mva)


def is_cgmes_folder(listing: list[str]) -> bool:
    return any(name.lower().endswith(".xml") and "_EQ" in name.upper() for name in listing)


def read_folder(reading: Reading, folder: str, base_mva: float) -> Source:
    files = [name for name in reading.inputs.listing(folder) if name.lower().endswith(".xml")]
    profiles = {name: reading.inputs.read(posixpath.join(folder, name)) for name in files}
    return _from_profiles(folder, profiles, base_mva)


def _from_profiles(name: str, profiles: dict[str, bytes], base_mva: float) -> Source:
    if not profiles:
        raise InputError(
            f"{name}: it holds no CGMES .xml files. Zip the EQ, TP, SSH and SV profiles together."
        )
    for profile, data in profiles.items():
        if b"<!ENTITY" in data.replace(b"\0", b""):
            raise InputError(
                f"{name}: {profile} declares XML entities, which can read other files. Remove them."
            )
    return _convert(name, _zipped(profiles), base_mva)
