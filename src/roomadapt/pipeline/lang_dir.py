"""A lang directory, as a given model needs it."""

from pathlib import Path

from roomadapt.base.errors import InputError
from roomadapt.hmm.system import System
from roomadapt.kaldi.lang import Lang
from roomadapt.kaldi.tables import read_symbols


def check_lang(lang: Lang, directory: Path, system: System) -> None:
    recorded = read_symbols(directory / "phones.txt") if (directory / "phones.txt").exists() else lang.phones
    phones = system.transitions.topology.phones
    names, known = ({id_: name for name, id_ in table.items()} for table in (lang.phones, recorded))
    if lang.topology.phones != phones or any(names.get(phone) != known.get(phone) for phone in phones):
        raise InputError(
            f"{lang.path}: has other phones than the model in {directory}; give the lang it was trained with"
        )


def read_lang(path: str | Path, model: Path, system: System) -> Lang:
    lang = Lang.read(path)
    check_lang(lang, model, system)
    return lang
