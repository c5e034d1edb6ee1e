"""Kaldi's final.mdl, value for value: a transition model, then one diagonal GMM per pdf."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from roomadapt.base.errors import InputError
from roomadapt.kaldi.stream import Reader, Writer, map_file
from roomadapt.kaldi.transitions import TransitionModel


class StoredGmm(NamedTuple):
    gconsts: np.ndarray | None  # (gaussians,); optional, since Kaldi recomputes it
    weights: np.ndarray  # (gaussians,)
    means_invvars: np.ndarray  # (gaussians, dim)
    inv_vars: np.ndarray  # (gaussians, dim)


def _read_gmm(reader: Reader, dim: int) -> StoredGmm:
    reader.expect("<DiagGMM>")
    gconsts = None
    if reader.peek() == "<GCONSTS>":
        reader.token()
        gconsts = reader.vector()
    reader.expect("<WEIGHTS>")
    weights = reader.vector()
    reader.expect("<MEANS_INVVARS>")
    means_invvars = reader.matrix()
    reader.expect("<INV_VARS>")
    inv_vars = reader.matrix()
    reader.expect("</DiagGMM>")
    if not (len(weights) and means_invvars.shape == inv_vars.shape == (len(weights), dim)):
        reader.fail("a mixture's sizes disagree")
    in_range = all((np.abs(values) < 1e30).all() for values in (weights, means_invvars, inv_vars))
    if not (in_range and (inv_vars > 1e-30).all() and (weights >= 0).all() and weights.any()):
        reader.fail("a mixture holds NaN, or a weight or variance that is not positive")
    return StoredGmm(gconsts, weights, means_invvars.astype(np.float32), inv_vars.astype(np.float32))


def read_model(path: Path) -> tuple[TransitionModel, list[StoredGmm]]:
    reader = Reader(map_file(path, "give a model directory"), str(path)).start_object()
    transitions = TransitionModel.read(reader)
    if reader.peek().startswith("<Nnet"):
        raise InputError(f"{path}: is a Kaldi neural model; give a GMM model")
    reader.expect("<DIMENSION>")
    dim = reader.integer()
    reader.expect("<NUMPDFS>")
    gmms = [_read_gmm(reader, dim) for _ in range(reader.count())]
    if transitions.ids.pdf.max() >= len(gmms):
        reader.fail("the transitions use more pdfs than there are")
    return transitions, gmms


def write_model(path: Path, transitions: TransitionModel, gmms: list[StoredGmm], *, binary: bool = True) -> None:
    writer = Writer(binary=binary)
    transitions.write(writer)
    writer.tokens("<DIMENSION>").integer(gmms[0].inv_vars.shape[1]).tokens("<NUMPDFS>").integer(len(gmms))
    for gmm in gmms:
        writer.tokens("<DiagGMM>").end_line()
        if gmm.gconsts is not None:
            writer.tokens("<GCONSTS>").vector(gmm.gconsts)
        writer.tokens("<WEIGHTS>").vector(gmm.weights)
        writer.tokens("<MEANS_INVVARS>").matrix(gmm.means_invvars)
        writer.tokens("<INV_VARS>").matrix(gmm.inv_vars)
        writer.tokens("</DiagGMM>").end_line()
    path.write_bytes(writer.content)
