"""The slot clock: runs a world in slices, flat out or in step with the wall, under asyncio."""

import asyncio
import gc
from collections.abc import Awaitable, Callable

from orchid_emulator.world import World

_PACED_SLICE_S = 0.1
_FRAMES_IN_SLICE = 5000  # about a fifth of a second's work


async def run_world(
    world: World,
    speed: float | None,
    on_progress: Callable[[float], None],
    stop: asyncio.Event | None,
    settle: Callable[[], Awaitable[None]],
) -> None:
    """`speed` is times real time, from cycle 0 on. `settle` runs between slices, and may wait."""
    loop, air = asyncio.get_running_loop(), world.air
    period_ms, first_ms = world.constants.period_ms, world.cycle_start_ms(0)
    due_s = loop.time()
    while air.now_ms < world.end_ms and not (stop and stop.is_set()):
        began_ms, began_s = air.now_ms, loop.time()
        if speed and began_ms >= first_ms:
            _run_slice(
                world, min(began_ms + min(period_ms, _PACED_SLICE_S * 1000 * speed), world.end_ms)
            )
            # Time lost waiting is not made up in a burst.
            due_s = max(due_s, began_s - _PACED_SLICE_S) + (air.now_ms - began_ms) / 1000 / speed
        else:
            _run_slice(
                world, min(began_ms + period_ms, first_ms if began_ms < first_ms else world.end_ms)
            )
        await settle()
        on_progress(max(air.now_ms - first_ms, 0) / period_ms)
        await asyncio.sleep(max(due_s - loop.time(), 0))


def _run_slice(world: World, end_ms: float) -> None:
    """Without the cycle collector, which would walk every node again and again to find nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    world.air.pause_at_frame = world.air.frames_sent + _FRAMES_IN_SLICE
    try:
        world.run_until(end_ms)
    finally:
        if was_enabled:
            gc.enable()
