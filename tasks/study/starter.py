"""Writes a study for the user to edit."""

import os
from pathlib import Path
from string import Template

import tomli_w

from gridtoll.models.support.errors import InputError, suggestion
from gridtoll.tasks.sources.source import LIBRARIES
from gridtoll.tasks.study.examples import STUDY_FILE, examples

_SAMPLE_TABLES = {
    "branches.csv": "branch,from_bus,to_bus,x_pu,rating_mw,cost\n"
    "A-B,A,B,0.1,150,4000\nB-C,B,C,0.1,150,3000\nA-C,A,C,0.2,100,5000\n",
    "generators.csv": "generator,bus,p_mw,p_max_mw\nG1,A,120,200\nG2,B,60,150\n",
    "demands.csv": "demand,bus,p_mw\nD1,B,30\nD2,C,150\n",
}


def _study_text(folder: Path, source: str) -> str:
    template = Template((Path(__file__).parent / "starter.toml").read_text(encoding="utf-8"))
    keys = {"name": folder.resolve().name, "source": source}
    return template.substitute(
        {key: tomli_w.dumps({key: value}).strip() for key, value in keys.items()}
    )


def _source(folder: Path, network: str) -> str:
    if network.startswith(LIBRARIES):
        return network
    path = Path(network).expanduser().resolve()
    if not path.exists():
        raise InputError(f"{network}: no such file or folder.")
    same_drive = path.drive == folder.resolve().drive
    return Path(os.path.relpath(path, folder.resolve()) if same_drive else path).as_posix()


def write_starter(folder: Path, example: str | None, network: str | None) -> Path:
    """Never overwrites a file."""
    if example is not None:
        if example not in examples():
            raise InputError(f'There is no example "{example}".{suggestion(example, examples())}')
        files = {
            path.name: path.read_bytes()
            for path in examples()[example].folder.iterdir()
            if path.is_file()
        }
    else:
        texts = dict(_SAMPLE_TABLES) if network is None else {}
        texts[STUDY_FILE] = _study_text(
            folder, "." if network is None else _source(folder, network)
        )
        files = {name: text.encode() for name, text in texts.items()}
    if folder.is_file() or (
        existing := next((name for name in files if (folder / name).exists()), None)
    ):
        raise InputError(
            f"{folder if folder.is_file() else folder / str(existing)} exists already. Choose "
            "another folder."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder / STUDY_FILE
