"""A run's study and inputs, from its folder alone."""

from gridtoll.tasks.files.inputs import Inputs
from gridtoll.tasks.runs.stored import MANIFEST, Run
from gridtoll.tasks.study.draft import Draft


def draft_of(run: Run) -> Draft:
    files = {
        name: (run.folder / path).read_bytes() for name, path in run.manifest["inputs"].items()
    }
    return Draft(MANIFEST, run.manifest["study"], Inputs(None, files))
