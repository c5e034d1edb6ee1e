"""A graph of any phones in any order, which labels frames with no lexicon, grammar or transcript."""

from roomadapt.kaldi.fst import Arc, Fst
from roomadapt.kaldi.transitions import TransitionModel
from roomadapt.search.viterbi import Graph


def phone_loop(transitions: TransitionModel, self_loop_scale: float, phone_cost: float) -> Graph:
    """A phone's state may take its pdf from any context, so the graph grows only as the model does.

    A path may end anywhere. Its ids give each frame's pdf, but are not an alignment in Kaldi's order.
    """
    topology, costs = transitions.topology, transitions.costs(self_loop_scale).tolist()
    places = sorted({(phone, state) for phone, state, _ in transitions.first_id})
    entrance = {place: node for node, place in enumerate(places, 1)}  # node 0 lies between phones
    arcs: list[tuple[int, Arc]] = [(0, (0, 0, phone_cost, entrance[phone, 0])) for phone in topology.phones]
    for node, ((phone, state, _), first_id) in enumerate(transitions.first_id.items(), 1 + len(places)):
        arcs.append((entrance[phone, state], (first_id, 0, 0.0, node)))
        for id_, (destination, _) in enumerate(topology[phone][state].arcs, first_id):
            if destination == state:
                arcs.append((node, (id_, 0, costs[id_], node)))
            else:
                arcs.append((node, (0, 0, costs[id_], entrance.get((phone, destination), 0))))
    everywhere = dict.fromkeys(range(1 + len(places) + len(transitions.first_id)), 0.0)
    return Graph.of(Fst.build(arcs, everywhere), transitions)
