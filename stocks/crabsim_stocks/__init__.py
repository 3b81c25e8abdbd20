"""The bundled stocks: a folder for each, with its stock file, studies and published tables."""

from pathlib import Path

import crabsim


@crabsim.hookimpl
def crabsim_folders() -> list[Path]:
    return [Path(__file__).parent]
