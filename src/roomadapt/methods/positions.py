"""The responses for methods that model a whole room, and not one position in it."""

import logging

from roomadapt.methods.calibration import Calibration
from roomadapt.rooms.response import Response

log = logging.getLogger(__name__)


def responses_across_the_room(calibration: Calibration, method: str) -> list[Response]:
    responses = calibration.need_responses(method)
    if len(responses) == 1:
        log.warning(
            "%s models all the positions in a room, and has a single response, which will not fit the others; "
            "give --rirs with about eight positions",
            method,
        )
    return responses
