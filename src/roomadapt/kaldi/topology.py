"""Kaldi's HMM topologies: the `topo` file, and the start of final.mdl."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from roomadapt.base.errors import InputError
from roomadapt.kaldi.stream import Reader, Writer

NO_PDF = -1
MAX_PHONES = 100_000


class HmmState(NamedTuple):
    pdf_class: int  # NO_PDF in the last state, which emits nothing
    arcs: tuple[tuple[int, float], ...]  # destination, probability


Hmm = tuple[HmmState, ...]
FINAL_STATE = HmmState(NO_PDF, ())


@dataclass(frozen=True)
class Topology:
    entries: tuple[Hmm, ...]
    entry_of: dict[int, int]  # by phone

    def __getitem__(self, phone: int) -> Hmm:
        return self.entries[self.entry_of[phone]]

    @property
    def phones(self) -> list[int]:
        return sorted(self.entry_of)

    def pdf_classes(self, phone: int) -> range:
        return range(1 + max(state.pdf_class for state in self[phone]))

    @classmethod
    def read(cls, reader: Reader) -> "Topology":
        reader.expect("<Topology>")
        topology = cls(*(_read_binary if reader.binary else _read_text)(reader))
        reader.expect("</Topology>")
        phones_fit = all(
            0 < phone < MAX_PHONES and 0 <= entry < len(topology.entries) for phone, entry in topology.entry_of.items()
        )
        if not (topology.entry_of and phones_fit and all(map(_is_valid, topology.entries))):
            reader.fail("the topology is inconsistent")
        return topology

    def write(self, writer: Writer) -> None:
        writer.tokens("<Topology>").end_line()
        (self._write_binary if writer.binary else self._write_text)(writer)
        writer.tokens("</Topology>").end_line()

    def _write_binary(self, writer: Writer) -> None:
        writer.integers(self.phones)
        writer.integers(self.entry_of.get(phone, -1) for phone in range(self.phones[-1] + 1))
        writer.integer(len(self.entries))
        for hmm in self.entries:
            writer.integer(len(hmm))
            for state in hmm:
                writer.integer(state.pdf_class).integer(len(state.arcs))
                for destination, probability in state.arcs:
                    writer.integer(destination).real(probability)

    def _write_text(self, writer: Writer) -> None:
        for entry, hmm in enumerate(self.entries):
            writer.tokens("<TopologyEntry>").end_line().tokens("<ForPhones>").end_line()
            writer.tokens(*(phone for phone in self.phones if self.entry_of[phone] == entry)).end_line()
            writer.tokens("</ForPhones>").end_line()
            for index, state in enumerate(hmm):
                writer.tokens("<State>", index)
                if state.pdf_class != NO_PDF:
                    writer.tokens("<PdfClass>", state.pdf_class)
                for destination, probability in state.arcs:
                    writer.tokens("<Transition>", destination).real(probability)
                writer.tokens("</State>").end_line()
            writer.tokens("</TopologyEntry>").end_line()


def left_to_right(states: int, loop: float = 0.75) -> Hmm:
    return (*(HmmState(i, ((i, loop), (i + 1, 1 - loop))) for i in range(states)), FINAL_STATE)


def _is_valid(hmm: Hmm) -> bool:
    def emits_and_leaves(state: HmmState) -> bool:
        arcs_fit = all(0 <= to < len(hmm) and 0 < weight < math.inf for to, weight in state.arcs)
        return 0 <= state.pdf_class < len(hmm) and bool(state.arcs) and arcs_fit

    return len(hmm) > 1 and hmm[-1] == FINAL_STATE and all(map(emits_and_leaves, hmm[:-1]))


def _refuse_chain_model(reader: Reader) -> InputError:
    return InputError(f"{reader.name}: has self-loop pdfs, as chain models do; give a GMM model")


def _read_binary(reader: Reader) -> tuple[tuple[Hmm, ...], dict[int, int]]:
    phones, indices = reader.integers().tolist(), reader.integers().tolist()
    entry_of = {phone: entry for phone, entry in enumerate(indices) if entry != -1}
    if list(entry_of) != phones:
        reader.fail("the topology's phones disagree")
    if (count := reader.integer()) == -1:
        raise _refuse_chain_model(reader)

    def state() -> HmmState:
        pdf_class = reader.integer()
        return HmmState(pdf_class, tuple((reader.integer(), reader.real()) for _ in range(reader.count())))

    return tuple(tuple(state() for _ in range(reader.count())) for _ in range(count)), entry_of


def _read_text(reader: Reader) -> tuple[tuple[Hmm, ...], dict[int, int]]:
    def takes(token: str) -> bool:
        return reader.peek() == token and bool(reader.token())

    entries: list[Hmm] = []
    entry_of = {}
    while takes("<TopologyEntry>"):
        reader.expect("<ForPhones>")
        while not takes("</ForPhones>"):
            entry_of[reader.integer()] = len(entries)
        states: list[HmmState] = []
        while takes("<State>"):
            reader.expect(str(len(states)))
            if takes("<ForwardPdfClass>"):
                raise _refuse_chain_model(reader)
            pdf_class, arcs = reader.integer() if takes("<PdfClass>") else NO_PDF, []
            while takes("<Transition>"):
                arcs.append((reader.integer(), reader.real()))
            reader.expect("</State>")
            states.append(HmmState(pdf_class, tuple(arcs)))
        reader.expect("</TopologyEntry>")
        entries.append(tuple(states))
    return tuple(entries), entry_of
