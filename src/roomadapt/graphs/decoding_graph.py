"""HCLG by Kaldi's recipe, and the test that a graph belongs to a model."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from roomadapt.base.errors import InputError
from roomadapt.graphs.expansion import HmmExpander, add_self_loops
from roomadapt.kaldi.fst import Fst
from roomadapt.kaldi.transitions import TransitionModel
from roomadapt.kaldi.tree import Tree

MAX_STATES = 20_000_000  # a graph that cannot be determinised would otherwise grow without end


def _to_openfst(fst: Fst) -> Any:
    import kaldifst

    with tempfile.TemporaryDirectory() as folder:
        fst.write(Path(folder, "fst"))
        return kaldifst.StdVectorFst.read(f"{folder}/fst")


def _optimised(machine: Any) -> Fst:
    import kaldifst

    if not machine.num_states:
        raise InputError("the lexicon can say no sentence of G.fst; make both with the same words.txt")
    try:
        kaldifst.determinize_star(machine, max_states=MAX_STATES, use_log=True)
    except RuntimeError:
        raise InputError(
            "the graph cannot be determinised; give G.fst's back-off arcs the input #0, and homophones "
            "disambiguation symbols"
        ) from None
    kaldifst.minimize_encoded(machine)
    with tempfile.TemporaryDirectory() as folder:
        if not machine.write(f"{folder}/fst"):
            raise InputError(f"{folder}: cannot be written; free some space, or set TMPDIR")
        return Fst.read(Path(folder, "fst"))


def make_hclg(
    lexicon: Fst, grammar: Fst, marks: list[int], transitions: TransitionModel, tree: Tree, costs: np.ndarray
) -> Fst:
    """`lexicon` is L_disambig.fst, `marks` are its disambiguation symbols, `costs` are by transition-id."""
    import kaldifst

    left, right = _to_openfst(lexicon), _to_openfst(grammar)
    kaldifst.arcsort(left, "olabel")
    kaldifst.arcsort(right, "ilabel")
    phones = _optimised(kaldifst.compose(left, right))

    num_ids = len(transitions.log_probs)
    marked = HmmExpander(transitions, tree).expand(phones, {mark: num_ids + mark for mark in marks})
    labels = marked.arcs["ilabel"]
    marked.arcs["cost"] += costs[np.where(labels < num_ids, labels, 0)]
    compact = _optimised(_to_openfst(marked))
    arcs = compact.arcs.copy()
    arcs["ilabel"][arcs["ilabel"] >= num_ids] = 0
    return add_self_loops(replace(compact, arcs=arcs), transitions, costs)


def fits(fst: Fst, transitions: TransitionModel) -> bool:
    """Whether the graph's transition-ids spell this model's HMMs. Kaldi records no link between them."""
    ids, targets = fst.arcs["ilabel"], fst.arcs["target"]
    if ids.max(initial=0) >= len(transitions.log_probs):
        return False
    is_loop = transitions.ids.is_loop[ids]
    forward = (ids > 0) & ~is_loop
    entered_by = np.zeros(fst.num_states, np.int32)
    entered_by[targets[forward]] = ids[forward]
    earlier, later = entered_by[fst.sources[forward]], ids[forward]
    loops_return = (targets[is_loop] == fst.sources[is_loop]).all()
    return bool(loops_return and transitions.may_follow(earlier[earlier > 0], later[earlier > 0]).all())
