"""What a user may set in training, and the size of the model when they do not."""

from dataclasses import dataclass

from roomadapt.base.options import Options, option

# (size for an hour of speech, power of the hours). They come near what Kaldi's systems take for AN4 and for 4 hours.
LEAVES, GAUSSIANS = (500, 0.7), (4400, 0.7)
FEWEST_LEAVES = 300  # since the phones' states alone take over a hundred
MOST_LEAVES, MOST_GAUSSIANS = 7000, 150_000  # what Kaldi's LibriSpeech recipe takes for 960 hours


@dataclass(frozen=True)
class TrainingOptions(Options):
    sat: bool = option(False, "LDA+MLLT and speaker-adaptive training in place of deltas; the fewest errors")
    context: str = option("auto", "auto is tri for phones, mono for whole words", choices=("auto", "mono", "tri"))
    num_leaves: int | None = option(
        None, "limit on the pdfs of a triphone model (default: by the hours of speech)", at_least=1
    )
    num_gaussians: int | None = option(
        None, "limit on all Gaussians; 1 gives one per pdf (default: by the hours of speech)", at_least=1
    )
    gaussians_per_pdf: int | None = option(
        None, "number of Gaussians in each pdf, in place of --num-gaussians", at_least=1
    )
    num_iters: int = option(20, "passes in each stage", at_least=1)
    reestimation: str = option(
        "viterbi", "count frames along the best path, or along all paths", choices=("viterbi", "baum-welch")
    )
    variance_floor: float = option(0.01, "variance floor, as a fraction of the data's variance", above=0, at_most=1)
    variance_smoothing: float = option(
        20.0, "smooth each variance towards its pdf's average, which counts as this many frames", at_least=0
    )
    pause_bonus: float = option(
        2.5,
        "bonus for each pause in the monophone alignments, so that the edges of words do not learn silence",
        at_least=0,
    )
    seed: int = option(0, "random seed for the early reflections and the splitting of Gaussians", at_least=0)

    def sizes(self, hours: float) -> tuple[int, int]:
        """Return the largest numbers of leaves and Gaussians for so much speech."""
        leaves, gaussians = (round(size * hours**power) for size, power in (LEAVES, GAUSSIANS))
        leaves = min(max(leaves, FEWEST_LEAVES), MOST_LEAVES)
        return self.num_leaves or leaves, self.num_gaussians or min(gaussians, MOST_GAUSSIANS)
