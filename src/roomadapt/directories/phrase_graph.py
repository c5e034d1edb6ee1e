"""Other things to say for a trained model, with no lang directory made for them."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from roomadapt.base.errors import InputError, naming, some_of
from roomadapt.base.policy import POLICY
from roomadapt.directories.graph_dir import LoadedGraph, build_graph
from roomadapt.directories.lang_dir import (
    BuiltLang,
    lang_entries,
    named_entries,
    other_phones,
    pause_chance_of,
    read_model_phones,
)
from roomadapt.directories.wording_input import ENGLISH, WordingOptions
from roomadapt.hmm.system import System
from roomadapt.kaldi.dictionary import Lexicon, read_lexicon
from roomadapt.kaldi.lang import PAUSE_CHANCE, Lang
from roomadapt.kaldi.phones import PhoneSet
from roomadapt.language.english import english_lexicon
from roomadapt.language.grammar import Grammar
from roomadapt.language.respelling import Respelled, respell
from roomadapt.language.wording import Wording, entries_for

log = logging.getLogger(__name__)


def reworded_lang(options: WordingOptions, path: Path | None, model: Path, system: System) -> BuiltLang:
    """`path` is a lang directory or a lexicon, which gives only the pronunciations. Without it they are English."""
    lang = Lang.read(path) if path and not path.is_file() else None
    lexicon, given = lang_entries(lang) if lang else (read_lexicon(path) if path else None, None)
    fold = POLICY.fold_text or not path or bool(lang and lang.folds_text)
    wording, entries = options.read(lexicon, fold)
    wording.check({word for word, _ in (lexicon or {}) | entries}, path or ENGLISH)
    phone_set = read_model_phones(model, system)
    respelled = respell(entries, phone_set, path or ENGLISH, given)
    if respelled.lacking:
        log.warning("%s", other_phones(path or ENGLISH, respelled, phone_set))
    chance = pause_chance_of(lang) if lang else PAUSE_CHANCE
    built = BuiltLang.of(Path(str(wording.source)), respelled, phone_set, system.transitions.topology, None, chance)
    return replace(built, own_grammar=wording.fst(entries, built.words), folds_text=fold)


def _given_entries(path: Path, words: Iterable[str], phone_set: PhoneSet) -> Respelled:
    lexicon, given = (read_lexicon(path), None) if path.is_file() else lang_entries(Lang.read(path))
    return respell(entries_for(words, lexicon, fold=True), phone_set, path, given)


def phrase_graph(
    phrases: Iterable[str],
    system: System,
    model: Path,
    known: LoadedGraph | None = None,
    lexicon: str | Path | None = None,
) -> LoadedGraph:
    """A graph of exactly these phrases, whose words come back as they are written there.

    Each word is looked for in `lexicon` (a file or a lang directory), then in `known`, then in cmudict.
    """
    phrases = [phrases] if isinstance(phrases, str) else list(phrases)
    if not all(isinstance(phrase, str) for phrase in phrases):
        raise InputError("the phrases are not all strings; give a list such as ['lights on', 'lights off']")
    with naming("the list of phrases"):
        grammar = Grammar.of_phrases(phrases)
    phone_set = (known and known.phone_set) or read_model_phones(model, system)
    wanted, entries = list(grammar.word_counts()), Lexicon()

    def take(respelled: Respelled, source: object) -> None:
        if respelled.lacking:
            raise InputError(f"{other_phones(source, respelled, phone_set)}; give a lexicon in the model's phones")
        entries.update(respelled.lexicon)
        found = {word for word, _ in entries}
        wanted[:] = [word for word in wanted if word not in found]

    if lexicon:
        take(_given_entries(Path(lexicon), wanted, phone_set), lexicon)
    if wanted and known:
        own = entries_for(wanted, named_entries(known.pronunciations, known.words, phone_set.ids), fold=True)
        take(respell(own, phone_set, "the graph", phone_set), "the graph")
    if wanted:
        with naming(f"the model's graph does not know {some_of(wanted)}"):
            take(respell(entries_for(wanted, english_lexicon(wanted), fold=True), phone_set, ENGLISH), ENGLISH)
    if wanted:
        raise InputError(f"no pronunciation is known for {some_of(wanted, 20)}; give a lexicon that has one")
    lang = BuiltLang.of(Path("phrases"), Respelled(entries, {}), phone_set, system.transitions.topology)
    lang = replace(lang, own_grammar=Wording.of("phrases", grammar).fst(entries, lang.words), folds_text=True)
    return build_graph(lang, system)._replace(phone_set=phone_set)
