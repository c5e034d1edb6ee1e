"""What may be said, from the options that prepare-lang and mkgraph share, and where its pronunciations come from."""

from dataclasses import dataclass
from pathlib import Path

from roomadapt.base.errors import InputError
from roomadapt.base.options import Options, option
from roomadapt.base.text import read_lines
from roomadapt.corpora.folder import is_data_dir, transcripts_in
from roomadapt.kaldi.dictionary import Lexicon
from roomadapt.kaldi.tables import read_table
from roomadapt.language.arpa import read_arpa
from roomadapt.language.english import english_lexicon
from roomadapt.language.jsgf import read_grammar
from roomadapt.language.ngrams import BEGIN, END
from roomadapt.language.wording import Wording, entries_for

ENGLISH = "cmudict"


def _read_sentences(path: Path) -> list[list[str]]:
    if path.name == "text" and path.with_name("utt2spk").exists():
        path = path.parent
    if path.is_dir():
        lines = list(read_table(path / "text", True).values()) if is_data_dir(path) else transcripts_in(path)
    else:
        lines = [line for _, line in read_lines(path)]
    return [[word for word in line.split() if word not in (BEGIN, END)] for line in lines]


@dataclass(frozen=True)
class WordingOptions(Options):
    arpa: Path | None = option(None, "an n-gram model, plain or gzipped")
    sentences: Path | None = option(
        None, "estimate an n-gram from these: a file of one on each line, or a data directory or folder of recordings"
    )
    order: int = option(3, "of that n-gram", at_least=1, at_most=9)
    grammar: Path | None = option(None, "a JSGF grammar, or a file with one phrase on each line")

    @property
    def source(self) -> Path | None:
        given = list(filter(None, (self.arpa, self.sentences, self.grammar)))
        if len(given) > 1:
            raise InputError("--arpa, --sentences and --grammar each say what may be said; give one of them")
        return given[0] if given else None

    def read(self, lexicon: Lexicon | None, fold: bool, oov: str | None = None) -> tuple[Wording, Lexicon]:
        """With the entries for its words. Without a lexicon, they are English."""
        source = self.source
        assert source
        if self.sentences:
            sentences = _read_sentences(source)
            lexicon = lexicon or english_lexicon(token for tokens in sentences for token in tokens)
            wording = Wording.of_sentences(source, sentences, lexicon, fold, oov, self.order)
        else:
            wording = Wording.of(source, read_arpa(source, oov) if self.arpa else read_grammar(source))
            lexicon = lexicon or english_lexicon(wording.counts)
        return wording, entries_for(wording.counts, lexicon, fold)
