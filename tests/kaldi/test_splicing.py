"""An LDA model that has lost its splice_opts."""

from dataclasses import replace

import numpy as np
import pytest

from roomadapt.base.errors import InputError
from roomadapt.directories.model_dir import load_system, write_system
from support.toy import made_up_system


def without_splice_opts(folder, num_columns):
    system = made_up_system(np.random.default_rng(0))
    write_system(
        folder, replace(system, settings=replace(system.settings, mfcc=None, lda=np.eye(13, num_columns))), None
    )
    (folder / "splice_opts").unlink()
    return folder


@pytest.mark.parametrize(
    ("num_columns", "context", "width"), [(91, 3, 13), (92, 3, 13), (117, 4, 13), (112, 3, 16), (280, 3, 40)]
)
def test_the_matrix_tells_the_context(tmp_path, num_columns, context, width):
    system = load_system(without_splice_opts(tmp_path, num_columns))
    assert (system.settings.splice, system.static_dim) == ((context, context), width)


@pytest.mark.parametrize("num_columns", [65, 126, 169])
def test_no_context_is_made_up(tmp_path, num_columns):
    with pytest.raises(InputError, match="has no splice_opts"):
        load_system(without_splice_opts(tmp_path, num_columns))


def test_recorded_cepstra_decide(tmp_path):
    (without_splice_opts(tmp_path, 126) / "conf").mkdir()
    (tmp_path / "conf/mfcc.conf").write_text("--num-ceps=18\n")
    assert load_system(tmp_path).settings.splice == (3, 3)
