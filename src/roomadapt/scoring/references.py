"""Hypotheses against their references, and the files that record the errors."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from roomadapt.base.errors import some_of
from roomadapt.kaldi.tables import write_table
from roomadapt.scoring.word_errors import Errors, errors_by_utterance
from roomadapt.text.vocabulary import Vocabulary, folded, with_counts

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class References:
    texts: Mapping[str, str]
    vocabulary: Vocabulary  # the graph's
    fold: bool

    def _comparable(self, text: str) -> str:
        return " ".join(map(folded, self.vocabulary.spell_all(text.split(), True))) if self.fold else text

    def warn_of_mismatch(self, source: object) -> None:
        counts = Counter(
            word for text in self.texts.values() for word in self.vocabulary.spell_all(text.split(), self.fold)
        )
        foldable = self.vocabulary.found_by_folding(counts)
        if counts and not any(word in self.vocabulary for word in counts):
            examples = some_of(word for word, _ in counts.most_common(5))
            log.warning("%s: shares no word with the graph, so all count as errors: %s", source, examples)
        if foldable:
            log.warning(
                "%s: has words that match the graph's only after folding case or dropping punctuation: %s; "
                "give --fold-text true", source, with_counts(foldable, 5),
            )  # fmt: skip

    def _by_utterance(self, hypotheses: Mapping[str, str]) -> dict[str, Errors]:
        said = {key: self._comparable(text) for key, text in self.texts.items()}
        heard = {key: self._comparable(text) for key, text in hypotheses.items()}
        return errors_by_utterance(said, heard)

    def errors(self, hypotheses: Mapping[str, str]) -> Errors:
        return Errors.summed(self._by_utterance(hypotheses).values())

    def write_scores(self, folder: Path, hypotheses: Mapping[str, str]) -> str:
        each = self._by_utterance(hypotheses)
        write_table(folder / "utt2errors", {key: f"{errors.total} {errors.words}" for key, errors in each.items()})
        report = Errors.summed(each.values()).report()
        (folder / "wer").write_text(report)
        return report
