"""The published tables: their columns, keys and units. Checks, workbook and manual share these."""

from dataclasses import dataclass

TEXT, MONEY, TARIFF, PRICE = "text", "money", "money/MW", "money/MWh"
HOURLY, MW, SHARE, NUMBER = "money/h", "MW", "fraction", "number"


@dataclass(frozen=True)
class Layout:
    about: str
    keys: tuple[str, ...]
    columns: dict[str, str]
    """Each one's unit, or TEXT."""
    may_be_blank: tuple[str, ...]
    optional: tuple[str, ...]
    """Columns that are left out where the study has no data for them, or that older runs lack."""


def _layout(
    about: str, keys: str, *groups: tuple[str, str], may_be_blank: str = "", optional: str = ""
) -> Layout:
    columns = dict.fromkeys(keys.split(), TEXT)
    columns |= {name: unit for names, unit in groups for name in names.split()}
    return Layout(
        about, tuple(keys.split()), columns, tuple(may_be_blank.split()), tuple(optional.split())
    )


_CHARGES = "usage_charge residual_charge charge", MONEY
_LOSSES = ("loss_mw", MW), ("loss_mwh", "MWh"), ("loss_charge", MONEY)
_SIZES = "peak_mw coincident_peak_mw capacity_mw contracted_mw"

LAYOUTS = {
    "charges": _layout(
        "Each user's and each contract's bill; mw is the billed MW",
        "method user side", ("bus zone", TEXT), ("mw", MW), _CHARGES, ("tariff", TARIFF),
    ),
    "zone_tariffs": _layout(
        "Tariffs by zone; the mean and the deviation are weighted by MW",
        "method zone side", ("users", NUMBER), ("mw", MW), ("charge", MONEY),
        ("tariff lowest highest deviation", TARIFF),
    ),
    "energy_tariffs": _layout(
        "With snapshots: each bill per MWh",
        "method user side", ("energy_mwh", "MWh"), ("tariff_per_mwh", PRICE),
    ),
    "changes": _layout(
        "Against the previous run; the adjustment is the cap's part of residual_charge",
        "method user side", ("previous_tariff uncapped_tariff tariff", TARIFF),
        ("adjustment", MONEY),
    ),
    "contract_changes": _layout(
        "The same for each contract's two parts, per MW that it is billed on that side",
        "method transaction ledger", ("previous_tariff uncapped_tariff tariff", TARIFF),
        ("adjustment", MONEY),
    ),
    "compensation": _layout(
        "What each zone's users pay to each owner", "method owner zone", _CHARGES,
    ),
    "operator_usage": _layout(
        "Where buses name operators: what each operator's users pay to each owner for usage",
        "method owner operator", ("usage_charge", MONEY),
    ),
    "unallocated": _layout(
        "With costs.unused_allocated below 1: the part of each branch's cost that nobody pays",
        "method branch", ("cost unallocated", MONEY),
    ),
    "snapshot_charges": _layout(
        "With output.by_snapshot: each bill if the whole year were like this snapshot, before any "
        "annual cap",
        "method snapshot user side", ("hours", "h"), ("mw", MW), _CHARGES,
    ),
    "snapshot_losses": _layout(
        "The losses beside snapshot_charges",
        "method snapshot user side", *_LOSSES, optional="loss_charge",
    ),
    "snapshot_usage": _layout(
        "Detail. The usage behind snapshot_charges",
        "method snapshot ledger user side branch", ("usage_mw", MW), ("charge", MONEY),
    ),
    "net_payments": _layout(
        "What each zone or owner pays to others and gets from them; net is paid less received",
        "method party", ("paid received net", MONEY),
    ),
    "contracts": _layout(
        "Each contract's charge, from the two sides' shares of the cost, and its billed MW on each",
        "method transaction", ("generator demand", TEXT), ("mw", MW),
        ("generator_part demand_part charge", MONEY), ("generator_mw demand_mw", MW),
        ("generator_zone demand_zone", TEXT),
        optional="generator_mw demand_mw generator_zone demand_zone",
    ),
    "contract_totals": _layout(
        "Contracts' whole charges, added up by seller and by buyer",
        "method user side", ("mw", MW), ("charge", MONEY),
    ),
    "losses": _layout(
        "Losses by user, apart from the revenue; loss_charge needs losses.price",
        "method user side", *_LOSSES, optional="loss_charge",
    ),
    "locational": _layout(
        "Nodal and BTTA tariffs in their two parts",
        "method user side", ("locational stamp", TARIFF),
    ),
    "bus_tariffs": _layout(
        "What a first MW at each bus would pay in a year, its part of the residual included",
        "method bus side period", ("tariff", TARIFF),
    ),
    "bus_losses": _layout(
        "The losses beside bus_tariffs: those of that MW",
        "method bus side", *_LOSSES, optional="loss_charge",
    ),
    "tariff_parts": _layout(
        "Each `tust` or `icrp` bill in its parts, before any annual cap; the ledger is the side "
        "whose share it pays",
        "method ledger user side period part", ("mw", MW), ("tariff", TARIFF), ("charge", MONEY),
    ),
    "envelope": _layout(
        "Generators' `tust` before and after the envelope, at the buses that had one last year",
        "method bus", ("previous_tariff unclipped_tariff tariff", TARIFF),
    ),
    "marginal_km": _layout(
        "The MWkm that 1 MW of generation at each bus adds in each background of `icrp`",
        "method background bus", ("km", "km"),
    ),
    "demand_km": _layout(
        "The MWkm that 1 MW of demand saves; it differs where that MW starts or turns a flow",
        "method background bus", ("km", "km"),
    ),
    "backgrounds": _layout(
        "Each user's power in each background of `icrp`, and the marginal km that it is charged on",
        "method background user side", ("bus zone", TEXT), ("mw", MW), ("km", "km"),
    ),
    "nodal_beside": _layout(
        "The nodal method's locational tariffs at BTTA's dispatch; the stamps are the same",
        "method user side", ("locational", TARIFF),
    ),
    "dispatch": _layout(
        "BTTA's outputs and their limits", "method generator", ("mw min_mw max_mw", MW),
    ),
    "raised_limits": _layout(
        "With overloads allowed: the branches that BTTA may load above their rating",
        "method branch", ("rating_mw limit_mw", MW),
    ),
    "exchanges": _layout(
        "BTTA's exchanges, and both factor matrices",
        "method generator demand", ("mw", MW), ("generator_factor demand_factor", SHARE),
    ),
    "pair_flows": _layout(
        "With pair_flows: each exchange's flow, in the branch's listed direction",
        "method generator demand branch", ("flow_mw", MW),
    ),
    "supply": _layout(
        "Detail. Who supplies whom, by tracing", "method generator demand", ("mw", MW),
    ),
    "impacts": _layout(
        "Each contract's flow, in the branch's listed direction",
        "method transaction branch", ("impact_mw", MW),
    ),
    "usage": _layout(
        "Detail. Mean usage along the flow, its part against the flow, and its size in hours with "
        "no flow; the ledger is the side whose share it pays",
        "method ledger user side branch", ("usage_mw", MW), ("charge", MONEY),
        ("against_mw undirected_mw", MW), optional="against_mw undirected_mw",
    ),
    "branch_charges": _layout(
        "Each side's total usage of a branch, and the rates for usage along and against its flow",
        "method ledger branch", ("usage_mw unattributed_mw", MW),
        ("rate_along rate_against", TARIFF),
        ("cost recovered", MONEY),
    ),
    "settlement": _layout(
        "Generators receive energy_payment and demands pay it; both receive the reimbursement",
        "user side", ("bus", TEXT), ("mw", MW), ("price", PRICE),
        ("energy_payment reimbursement", HOURLY), ("net_price", PRICE), ("loss_mw", MW),
    ),
    "prices": _layout(
        "Nodal prices and their two parts",
        "bus", ("price transmission_marginal_cost system_marginal_cost", PRICE),
    ),
    "rents": _layout(
        "Each branch's rent, net of losses, and its right",
        "branch", ("rent", HOURLY), ("holder", TEXT), ("holder_payment", HOURLY),
    ),
    "expansion": _layout(
        "Shares of the new branches' cost",
        "user side", ("bus", TEXT), ("use_share", SHARE), ("benefit", HOURLY),
        ("benefit_share share", SHARE), ("charge", MONEY), ("state", TEXT),
    ),
    "expansion_branches": _layout(
        'With assess = "each": the sharing of each new branch among those who use it or gain',
        "branch user side", ("bus state", TEXT), ("cost", MONEY), ("use_weight use_share", SHARE),
        ("benefit", HOURLY), ("benefit_share share", SHARE), ("charge", MONEY),
    ),
    "expansion_contracts": _layout(
        "The part of their parties' expansion charges that falls on contracts",
        "transaction", ("generator demand", TEXT), ("mw", MW), ("charge", MONEY),
    ),
    "flows": _layout(
        "Power into each end of each branch, averaged over the hours; a blank rating is no limit",
        "operating_point branch", ("from_bus to_bus", TEXT), ("p_from_mw p_to_mw", MW),
        ("q_from_mvar q_to_mvar", "Mvar"), ("rating_mw", MW), ("cost", MONEY),
        ("mean_flow_mw peak_flow_mw", MW), ("apparent_mva", "MVA"), ("loss_mw", MW),
        may_be_blank="rating_mw",
    ),
    "injections": _layout(
        "Each user's mean power, contracts included, and the other sizes that it can be billed on",
        "operating_point user side", ("bus", TEXT), ("mw", MW), (_SIZES, MW), optional=_SIZES,
    ),
    "units": _layout(
        "Each generator, demand and HVDC link end before netting, what netting left unbilled, and "
        "any output above its limit",
        "operating_point unit kind side", ("bus", TEXT), ("mw netted_mw", MW),
        ("excess_hours", "h"), ("excess_mw", MW),
    ),
    "buses": _layout(
        "other_mw goes to no user: shunts, or measured flows' mismatch; x and y where all are "
        "known",
        "operating_point bus", ("zone", TEXT), ("other_mw", MW), ("x y", NUMBER),
        optional="x y",
    ),
    "places": _layout(
        "The coordinates of those buses that have any, where some have none",
        "operating_point bus", ("x y", NUMBER),
    ),
    "outages": _layout(
        'With unused = "reliability": the outage that loads each branch most when demand is '
        "highest, and the size of its flow then; blank if none raises it",
        "operating_point branch", ("worst_outage", TEXT), ("flow_mw", MW),
    ),
    "owners": _layout("Who owns each branch", "operating_point branch owner", ("share", SHARE)),
}  # fmt: skip
