"""Shoebox rooms by the image method, with the walls' absorption set by measuring the result.

Sabine's formula alone misses the measured T60 by up to a half, since a shoebox is not diffuse.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from roomadapt.audio.files import Audio
from roomadapt.base.errors import InputError
from roomadapt.base.options import Options, option
from roomadapt.jobs.pool import Jobs
from roomadapt.rooms.arrays import side_by_side
from roomadapt.rooms.impulse import Impulse
from roomadapt.rooms.response import Response

T60_TOLERANCE = 0.04
MAX_ORDER = 165  # about 1.6 GB
DEPTH_DB = 55.0  # images are followed until the walls have taken this much
WALL_MARGIN = 0.5  # metres
CLEARANCE = 0.05  # metres from an array's other microphones to the walls and the speaker
MAX_TRIES = 10

Placement = tuple[np.ndarray, np.ndarray]  # speaker, microphone


@dataclass(frozen=True)
class RoomOptions(Options):
    size: str = option("6,4,3", "length, width and height in metres")
    t60: float = option(0.6, "reverberation time in seconds, met to within 5 %", above=0)
    distance: float = option(2.0, "metres from the speaker to the first microphone", above=0)
    num_positions: int = option(4, "number of places of the speaker and the microphones", at_least=1, at_most=1000)
    layout: str = option(
        "random",
        "random: both move; circle: the speaker walks a circle; line: the microphone slides",
        choices=("random", "circle", "line"),
    )
    extent: float = option(0.25, "the circle's radius, or the line's length, in metres", above=0)
    num_microphones: int = option(1, "number of microphones, in a horizontal array", at_least=1, at_most=64)
    array_shape: str = option("circle", "shape of the evenly spaced array", choices=("circle", "line"))
    array_size: float = option(0.2, "the array's diameter or length in metres", above=0)
    sample_rate: int = option(16000, "sample rate in Hz", at_least=4000, at_most=96000)
    seed: int = option(0, "random seed for the positions", at_least=0)

    @property
    def dimensions(self) -> np.ndarray:
        try:
            length, width, height = map(float, self.size.replace("x", ",").split(","))
        except ValueError:
            length = width = height = 0.0
        if not all(2 * WALL_MARGIN < side < 200 for side in (length, width, height)):
            raise InputError(f"--size is {self.size}; give three lengths between 1 and 200 m, such as 6,4,3")
        return np.array([length, width, height])


def placements(options: RoomOptions) -> list[Placement]:
    rng = np.random.default_rng(options.seed)
    size = options.dimensions
    count = options.num_positions
    found: list[Placement] = []
    for _ in range(10_000 * count):
        microphone, angle = rng.uniform(WALL_MARGIN, size - WALL_MARGIN), rng.uniform(0, 2 * np.pi)
        microphone[2] = min(rng.uniform(1.1, 1.7), size[2] - WALL_MARGIN)
        ahead = np.array([np.cos(angle), np.sin(angle), 0])
        aside = np.array([-np.sin(angle), np.cos(angle), 0])
        speaker = microphone + options.distance * ahead
        group = [(speaker, microphone)]
        if options.layout == "circle":
            turns = np.arange(count) * 2 * np.pi / count
            group = [(speaker + options.extent * (np.sin(a) * ahead + np.cos(a) * aside), microphone) for a in turns]
        elif options.layout == "line":
            group = [(speaker, microphone + step * aside) for step in np.linspace(0, options.extent, count)]
        if (np.abs(np.array(group) - size / 2) <= size / 2 - WALL_MARGIN + 1e-9).all():
            found += group
        if len(found) == count:
            return found
    raise InputError(f"a distance of {options.distance} m does not fit in a room of {options.size}; reduce it")


def _array_offsets(options: RoomOptions, angle: float) -> np.ndarray:
    """Return (microphones, 3): where each is, seen from the first, when the array is turned by this angle."""
    count = options.num_microphones
    circle = (1 - np.exp(2j * np.pi * np.arange(count) / count)) / 2
    points = (
        options.array_size
        * np.exp(1j * angle)
        * (circle if options.array_shape == "circle" else np.linspace(0, 1, count))
    )
    return np.column_stack([points.real, points.imag, np.zeros(count)])


def array_places(options: RoomOptions, places: list[Placement]) -> list[np.ndarray]:
    """Return each position's (microphones, 3). The first stands where a single microphone would.

    The array faces a random way. It is turned anew only where the layout is random too.
    """
    rng, size = np.random.default_rng([options.seed, 1]), options.dimensions
    arrays: list[np.ndarray] = []
    for group in [[place] for place in places] if options.layout == "random" else [places]:
        speakers, firsts = np.array(group).transpose(1, 0, 2)[:, :, None]
        for angle in rng.uniform(0, 2 * np.pi, 1000):
            microphones = firsts + _array_offsets(options, angle)
            others = microphones[:, 1:]
            is_inside = (np.abs(others - size / 2) <= size / 2 - CLEARANCE).all()
            if is_inside and (np.linalg.norm(others - speakers, axis=2) >= CLEARANCE).all():
                arrays += list(microphones)
                break
        else:
            raise InputError(f"an array of {options.array_size} m does not fit in the room; reduce --array-size")
    return arrays


def _image_method(options: RoomOptions, placement: Placement, loss: float) -> Audio:
    """Simulate one response. `loss` is -ln(1 - absorption), to which 1 / T60 is nearly proportional."""
    import pyroomacoustics as pra

    pra.constants.set("num_threads", 1)  # the order of the sums would otherwise depend on the machine
    order = min(math.ceil(DEPTH_DB * math.log(10) / 10 / loss) + 3, MAX_ORDER)
    material = pra.Material(1 - math.exp(-loss))
    room = pra.ShoeBox(options.dimensions, fs=options.sample_rate, materials=material, max_order=order)
    room.add_source(placement[0]).add_microphone(placement[1]).compute_rir()
    samples = room.rir[0][0][: round((1.3 * options.t60 + 0.1) * options.sample_rate)]
    return Audio(samples.astype(np.float32), options.sample_rate)


def _calibrated(options: RoomOptions, loss: float, placement: Placement) -> tuple[Audio, float]:
    for attempt in range(MAX_TRIES):
        audio = _image_method(options, placement, loss)
        ratio = Impulse.of(audio).t60 / options.t60
        if abs(ratio - 1) <= T60_TOLERANCE:
            return audio, loss
        loss *= float(np.clip(ratio, 0.5, 2)) ** (1 if attempt < 4 else 0.5)
    raise InputError(
        f"a room of {options.size} m cannot have a T60 of {options.t60} s: it came to "
        f"{ratio * options.t60:.2f} s; change --size or --t60"
    )


def _array_response(options: RoomOptions, loss: float, place: tuple[np.ndarray, np.ndarray]) -> tuple[Audio, float]:
    """Calibrate the walls on the first microphone, then simulate the others one by one to save memory."""
    speaker, microphones = place
    first, loss = _calibrated(options, loss, (speaker, microphones[0]))
    others = [_image_method(options, (speaker, microphone), loss).samples for microphone in microphones[1:]]
    return Audio(side_by_side([first.samples, *others]), first.rate), loss


def simulate_room(name: str, options: RoomOptions, jobs: Jobs) -> list[Response]:
    size = options.dimensions
    shortest = 0.161 * size.prod() / (2 * size @ np.roll(size, 1))  # Sabine, with walls that absorb all
    longest = shortest * MAX_ORDER / 7
    if not shortest < options.t60 < longest:
        raise InputError(
            f"a room of {options.size} m cannot have a T60 of {options.t60} s, only {shortest:.2f} to "
            f"{longest:.2f} s; change --size or --t60"
        )
    singles = placements(options)
    speakers = [speaker for speaker, _ in singles]
    first, *others = places = list(zip(speakers, array_places(options, singles), strict=True))
    results = [_array_response(options, 1.25 * shortest / options.t60, first)]
    results += jobs.map(partial(_array_response, options, results[0][1]), others, "responses")
    responses = []
    for number, ((speaker, microphones), (audio, loss)) in enumerate(zip(places, results, strict=True), 1):
        microphone = microphones[0]
        details = {
            "size": size.tolist(),
            "talker": speaker.round(3).tolist(),
            "microphone": microphone.round(3).tolist(),
        }
        details |= {"distance": round(math.dist(speaker, microphone), 3), "absorption": round(1 - math.exp(-loss), 4)}
        if len(microphones) > 1:
            details["microphones"] = microphones.round(3).tolist()
        responses.append(Response(f"{name}-{number}", name, str(number), audio, details=details))
    return responses
