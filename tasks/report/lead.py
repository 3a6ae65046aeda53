"""The report's opening words, for a reader who knows none of the methods."""

from gridtoll.tasks.report.headline import figure
from gridtoll.tasks.report.page import Published


def lead(run: Published) -> str:
    if run.manifest["kind"] == "sweep" or "charges" not in run.tables:
        return ""
    paying = run.tables["charges"].query("mw > 0")
    methods = paying.method.nunique()
    text = "A user's tariff is what it pays in a year for each MW. "
    if methods > 1:
        text += (
            f"Each of the {methods} methods recovers the same revenue, and shares it differently. "
        )
    demands = paying[paying.side == "demand"].groupby("method", sort=False).tariff
    spread = demands.max() - demands.min()
    if len(spread) and spread.max() > 1e-9 * demands.max().abs().max():
        widest = spread.idxmax()
        which = f"Location matters most under {widest}, where demands" if methods > 1 else "Demands"
        text += (
            f"{which} pay from {figure(demands.min()[widest])} to {figure(demands.max()[widest])} "
            f"{run.currency} per MW."
        )
    return text.strip()
