"""Finding the model directory for what a user gives as MODEL."""

from pathlib import Path

from roomadapt.base.errors import InputError
from roomadapt.directories import mfa
from roomadapt.storage.outputs import input_dir

PACKAGED_MODELS = Path(__file__).parents[1] / "models"
ENGLISH_MODEL = "english"


def _holds_model(path: Path) -> bool:
    return path.is_dir() and (input_dir(path, "a model directory") / "final.mdl").exists()


def model_directory(given: str | Path) -> Path:
    """Return the directory of a model given as a directory, as a zip of the Montreal Forced Aligner, or as `english`.

    A model in a directory called `english` wins over the one in the package. A folder of recordings does not.
    """
    path = Path(given)
    if _holds_model(path):
        return path
    if str(given) == ENGLISH_MODEL:
        if not _holds_model(PACKAGED_MODELS / ENGLISH_MODEL):
            raise InputError(f"{PACKAGED_MODELS}: does not hold the model {ENGLISH_MODEL}; install roomadapt again")
        return PACKAGED_MODELS / ENGLISH_MODEL
    if path.is_file():
        return mfa.unpacked(path)
    return mfa.folder_inside(input_dir(path, "a model directory or an MFA zip, or the name english")) or path
