"""Kaldi's transition model: what each transition-id of a graph or an alignment stands for."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from roomadapt.kaldi.stream import Reader, Writer
from roomadapt.kaldi.topology import Topology
from roomadapt.kaldi.tree import Tree, leaves


class TransitionIds(NamedTuple):
    """One array per property, indexed by transition-id. Element 0, the epsilon, is unused."""

    triple: np.ndarray
    phone: np.ndarray
    state: np.ndarray
    pdf: np.ndarray
    destination: np.ndarray
    is_loop: np.ndarray
    ends_phone: np.ndarray


@dataclass(frozen=True, eq=False)
class TransitionModel:
    topology: Topology
    triples: np.ndarray  # (triples, 3): phone, state, pdf, sorted
    log_probs: np.ndarray  # by transition-id

    @classmethod
    def for_tree(cls, topology: Topology, tree: Tree) -> "TransitionModel":
        triples = [
            (phone, index, pdf)
            for phone in topology.phones
            for index, state in enumerate(topology[phone][:-1])
            for pdf in sorted(set(leaves(tree.subtree(phone, state.pdf_class))))
        ]
        weights = [weight for phone, index, _ in triples for _, weight in topology[phone][index].arcs]
        return cls(topology, np.array(triples, np.int32), np.log([1.0, *weights]).astype(np.float32))

    @cached_property
    def ids(self) -> TransitionIds:
        rows = [(-1, 0, 0, 0, -1, 0)]
        for triple, (phone, state, pdf) in enumerate(self.triples.tolist()):
            hmm = self.topology[phone]
            rows += [(triple, phone, state, pdf, to, to == len(hmm) - 1) for to, _ in hmm[state].arcs]
        triples, phones, states, pdfs, destinations, ends = np.array(rows, np.int32).T.copy()
        return TransitionIds(triples, phones, states, pdfs, destinations, destinations == states, ends > 0)

    @cached_property
    def first_id(self) -> dict[tuple[int, ...], int]:
        """The first transition-id of each (phone, state, pdf). The state's further arcs take the following ids."""
        firsts = np.searchsorted(self.ids.triple, np.arange(len(self.triples)))
        return dict(zip(map(tuple, self.triples.tolist()), firsts.tolist(), strict=True))

    def first_ids(self, phones: np.ndarray, states: np.ndarray, pdfs: np.ndarray) -> np.ndarray:
        """Look up `first_id` for many states at once."""
        shape = self.triples.max(0) + 1
        own = np.ravel_multi_index(tuple(self.triples.T), shape)
        triples = np.searchsorted(own, np.ravel_multi_index((phones, states, pdfs), shape))
        return np.searchsorted(self.ids.triple, triples)

    @cached_property
    def pdf_classes(self) -> np.ndarray:
        """The pdf class of each triple."""
        return np.array([self.topology[phone][state].pdf_class for phone, state, _ in self.triples.tolist()])

    @cached_property
    def loop_id(self) -> np.ndarray:
        """For each transition-id, the self-loop of the same state, or 0."""
        loops = np.zeros(len(self.triples) + 1, np.int32)
        loops[self.ids.triple[self.ids.is_loop]] = np.flatnonzero(self.ids.is_loop)
        return loops[self.ids.triple]

    @property
    def loop_probs(self) -> np.ndarray:
        """For each transition-id, the probability of staying in the same state."""
        return np.where(self.loop_id > 0, np.exp(self.log_probs[self.loop_id].astype(float)), 0.0)

    @cached_property
    def fingerprint(self) -> str:
        """A digest that is equal for two models exactly if graphs and alignments of one fit the other."""
        meaning = np.stack([self.ids.phone, self.ids.state, self.ids.pdf, self.ids.destination])
        return hashlib.sha256(meaning.astype("<i4").tobytes()).hexdigest()[:16]

    def costs(self, self_loop_scale: float, transition_scale: float = 1.0) -> np.ndarray:
        """Return graph costs by transition-id. As in Kaldi, one scale is for staying or leaving, one for where to."""
        leaving = np.log(np.maximum(1 - self.loop_probs, 1e-10))
        forward = transition_scale * (self.log_probs - leaving) + self_loop_scale * leaving
        return -np.where(self.ids.is_loop, self_loop_scale * self.log_probs, forward).astype(np.float32)

    def may_follow(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        """Return, for pairs of ids that are not self-loops, whether the second continues the first."""
        ids = self.ids
        inside = (ids.phone[later] == ids.phone[earlier]) & (ids.state[later] == ids.destination[earlier])
        return np.where(ids.ends_phone[earlier], ids.state[later] == 0, inside)

    def reestimated(self, counts: np.ndarray, floor: float = 0.01, min_count: float = 5) -> "TransitionModel":
        triple = self.ids.triple + 1
        totals = np.bincount(triple, counts)[triple]
        shares = np.maximum(counts / np.maximum(totals, min_count), floor)
        log_probs = np.log(shares / np.bincount(triple, shares)[triple])
        return replace(self, log_probs=np.where(totals >= min_count, log_probs, self.log_probs).astype("f4"))

    @classmethod
    def read(cls, reader: Reader) -> "TransitionModel":
        reader.expect("<TransitionModel>")
        topology = Topology.read(reader)
        reader.expect("<Triples>")
        triples = [(reader.integer(), reader.integer(), reader.integer()) for _ in range(reader.count())]
        reader.expect("</Triples>", "<LogProbs>")
        log_probs = reader.vector()
        reader.expect("</LogProbs>", "</TransitionModel>")
        for phone, state, pdf in triples:
            if phone not in topology.entry_of or not 0 <= state < len(topology[phone]) - 1 or pdf < 0:
                reader.fail("a transition state is not in the topology")
        model = cls(topology, np.array(triples, np.int32), log_probs)
        is_probability = np.isfinite(log_probs) & (log_probs < 1e-3)
        if not triples or len(log_probs) != len(model.ids.pdf) or not is_probability.all():
            reader.fail("the transition probabilities do not fit the topology")
        return model

    def write(self, writer: Writer) -> None:
        self.topology.write(writer.tokens("<TransitionModel>").end_line())
        writer.tokens("<Triples>").integer(len(self.triples)).end_line()
        for phone, state, pdf in self.triples.tolist():
            writer.integer(phone).integer(state).integer(pdf).end_line()
        writer.tokens("</Triples>").end_line().tokens("<LogProbs>").end_line().vector(self.log_probs)
        writer.tokens("</LogProbs>").end_line().tokens("</TransitionModel>").end_line()
