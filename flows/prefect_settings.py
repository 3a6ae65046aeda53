"""Loads Prefect's settings, which it takes from files in whatever folder the user stands in."""

import logging
import sys
import tempfile
from contextlib import chdir
from functools import cache
from pathlib import Path
from typing import Any

from gridtoll.models.support.errors import InputError


def dotenv_is_unreadable() -> bool:
    """Prefect takes any .env for its own, and for UTF-8. Windows PowerShell writes UTF-16."""
    try:
        return Path(".env").is_file() and "\0" in Path(".env").read_text(encoding="utf-8")
    except (OSError, UnicodeError):
        return True


@cache
def _skip_unreadable_dotenv() -> None:
    from prefect.settings import sources

    read = sources._read_dotenv_file
    sources._read_dotenv_file = lambda path, encoding=None: (
        {} if dotenv_is_unreadable() else read(path, encoding)
    )


def load_settings() -> Any:
    """Must come before any other import of Prefect, which reads its settings as it loads."""
    # Lines that it cannot parse are some other program's.
    logging.getLogger("dotenv.main").setLevel(logging.ERROR)
    try:
        if dotenv_is_unreadable() and "prefect" not in sys.modules:
            # Prefect has no setting that turns the file off.
            with tempfile.TemporaryDirectory() as empty, chdir(empty):
                from prefect import context
            _skip_unreadable_dotenv()
            context.refresh_global_settings_context()
        elif dotenv_is_unreadable():
            _skip_unreadable_dotenv()
        from prefect.context import get_settings_context

        return get_settings_context().settings
    except (ValueError, OSError) as error:
        raise InputError(
            f"Prefect cannot read its settings: {error}",
            "Mend the PREFECT_ variables, or .env, prefect.toml or pyproject.toml in "
            f"{Path.cwd()}, or use --direct.",
        ) from error


def dask_setup(worker: Any) -> None:
    """Dask calls this in each worker that preloads the module."""
    load_settings()


def what_chose(address: str) -> str:
    """The setting that names this server, looked for in Prefect's order of precedence."""
    from prefect.context import get_settings_context
    from prefect.settings import sources
    from prefect.settings.models.api import APISettings

    profiles, here = sources.ProfileSettingsTomlLoader(APISettings), Path.cwd()
    profile = f'the profile "{get_settings_context().profile.name}" in {profiles.profiles_path}'
    in_dotenv = sources.FilteredDotEnvSettingsSource(APISettings, env_file=".env")
    places = {
        "PREFECT_API_URL in the environment": sources.EnvFilterSettingsSource(APISettings),
        f"PREFECT_API_URL in {here / '.env'}": in_dotenv,
        f"api.url in {here / 'prefect.toml'}": sources.PrefectTomlConfigSettingsSource(APISettings),
        f"tool.prefect.api.url in {here / 'pyproject.toml'}": (
            sources.PyprojectTomlConfigSettingsSource(APISettings)
        ),
        f"PREFECT_API_URL in {profile}": profiles,
    }
    naming = (place for place, source in places.items() if source().get("url") == address)
    return next(naming, "the calling program's Prefect settings")
