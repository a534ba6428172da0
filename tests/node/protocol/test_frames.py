"""The frame parser, and a running node, against frames made without the key."""

import struct
from copy import deepcopy
from random import Random

from hypothesis import given, settings
from hypothesis import strategies as st

from orchid.emulation.run import Hooks
from orchid_emulator.strangers import mischief
from orchid_node.protocol.frames import DATA, HEADER_FORMAT, seal, unseal
from orchid_node.protocol.steps import NOW
from support.networks import assert_perfect, run

KEY = bytes(range(32))
FRAME = seal(KEY, struct.pack(HEADER_FORMAT, DATA, 7, 9, 1000, -5, 3) + b"123456789")


def test_a_sealed_frame_opens_with_its_key_alone():
    assert unseal(KEY, FRAME) == (DATA, 7, 9, 1000, -5, 3)
    assert unseal(bytes(32), FRAME) is None


def test_every_flipped_bit_and_every_cut_is_refused():
    for bit in range(8 * len(FRAME)):
        altered = int.from_bytes(FRAME) ^ 1 << bit
        assert unseal(KEY, altered.to_bytes(len(FRAME))) is None
    for length in range(len(FRAME)):
        assert unseal(KEY, FRAME[:length]) is None


def test_another_version_is_refused_even_with_the_key():
    assert unseal(KEY, seal(KEY, b"\x80" + FRAME[1:-4])) is None


@settings(derandomize=True, max_examples=500, database=None)
@given(st.binary(max_size=255), st.integers(0, len(FRAME)))
def test_fuzzed_frames_are_refused(noise, kept):
    frame = FRAME[:kept] + noise
    assert frame == FRAME or unseal(KEY, frame) is None


def heckled(seed, heard_cycles_ago):
    """Hooks that hand every listening node mischief just before each real event."""
    random, recorded, cores = Random(seed), [], []

    def on_start(world):
        period_ms = world.constants.period_ms
        world.air.observer = recorded.append
        cores.append(world.places)
        for place in world.places:
            boot = place.firmware.boot

            def boot_with_heckler(surroundings, boot=boot):
                program, last = boot(surroundings), [None]

                def step(heard):
                    is_listening = last[0] and last[0][2] >= 0
                    old = [t for t in random.choices(recorded or [None], k=3) if t]
                    for each in old if is_listening and heard else ():
                        if world.air.now_ms - each.end_ms > heard_cycles_ago * period_ms:
                            again = program((mischief(random, each.frame), heard[1]))
                            assert again[:2] == (NOW, None), "it acted on a stranger's frame"
                    last[0] = program(heard)
                    return last[0]

                return step

            place.firmware.boot = boot_with_heckler

    return Hooks(on_start=on_start), cores


def clocks(places):
    return [deepcopy(vars(place.firmware.core.clock)) for place in places]


def test_forged_and_replayed_frames_are_counted_and_change_nothing():
    settings = {"grid": "7x7", "range": 2, "cycles": 14, "drift_ppm": 40}
    seen = []
    for hooks, cores in (heckled(1, heard_cycles_ago=0.5), heckled(1, heard_cycles_ago=1e9)):
        last_clocks = []
        watch = Hooks(
            on_start=hooks.on_start,
            on_progress=lambda _, found=last_clocks, cores=cores: found.append(clocks(cores[0])),
        )
        figures = run(hooks=watch, **settings).figures()
        assert_perfect(figures, 48 * 14)
        seen.append((figures["frames_rejected"], figures["frames_sent"], last_clocks[-1]))
    (rejected, *heckled_run), (none_rejected, *calm_run) = seen
    assert rejected["forged"] > 1000 and rejected["untimely"] > 100
    assert none_rejected == {"forged": 0, "untimely": 0}
    assert heckled_run == calm_run
