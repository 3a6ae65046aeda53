"""The software that made a result."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

import gridtoll.models
import gridtoll.tasks

_PACKAGES = (
    "gridtoll", "numpy", "scipy", "pandas", "pyarrow", "pandapower", "pyomo", "highspy", "clarabel",
    "cyipopt-wheels", "cyipopt", "pyscipopt", "pypowsybl", "great-expectations", "prefect",
)  # fmt: skip


def _code_digest() -> str:
    """A version number would miss an edited checkout."""
    digest = hashlib.sha256()
    for package in gridtoll.models, gridtoll.tasks:
        folder = Path(str(package.__file__)).parent
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.relative_to(folder).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


@cache
def environment() -> dict[str, str]:
    versions = {
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "gridtoll code": _code_digest(),
    }
    for package in _PACKAGES:
        for found in metadata.distributions(name=package):
            versions.setdefault(package, found.version)
    if "cyipopt-wheels" in versions or "cyipopt" in versions:
        import cyipopt

        versions["ipopt"] = ".".join(map(str, cyipopt.IPOPT_VERSION))
    return versions
