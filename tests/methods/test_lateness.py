"""The correction of boundaries for a room, on a loud sound between two faint ones."""

from dataclasses import replace

import numpy as np
import pytest

from roomadapt.directories.model_dir import load_system


def test_lateness_follows_the_fall_in_level_and_the_rooms_gains(toy):
    system = load_system(toy.adapted)
    (room,) = system.adaptations
    statics = np.zeros((80, system.static_dim), np.float32)
    statics[20:40, 0] = 20.0
    edges = np.array([20.0, 20.0, 60.0, 40.0])
    is_onset = np.array([True, False, False, False])
    after_pause, rise, level, fall = late = room.lateness(system, statics, edges, is_onset)
    assert after_pause < rise < level < fall < 5 and level > 0.5
    dry = replace(room, log_gains=room.log_gains - 20)
    assert dry.lateness(system, statics, edges, is_onset) == pytest.approx(0 * late, abs=0.01)
