"""How the period is shared out."""

from math import ceil

from orchid.design.timing import data_ms
from orchid.errors import OrchidError
from orchid_node.constants import Constants
from orchid_node.plan.timetable import SPARE_LEVELS, Timetable
from orchid_node.protocol.layout import survey_ms

_FAIR_LEVEL = 4  # of the spares; enough for a tenth of the frames lost
_FAIR_RESCUE_FRAMES = 4
_MOST_RESCUE_FRAMES = 12
_MOST_RESCUE_ROUNDS = 8


def _rescue_shape(exchanges: int) -> tuple[int, int]:
    """Rounds, and frames in a slot, for so many exchanges a colour."""
    rounds = min(max(exchanges // 6, 1), _MOST_RESCUE_ROUNDS)
    return rounds, min(exchanges // rounds, _MOST_RESCUE_FRAMES)


class Budget:
    """`constants` come with their slot timing and the shortest survey."""

    def __init__(
        self, constants: Constants, timetable: Timetable, wanted_survey_slots: int
    ) -> None:
        self._constants = constants
        self._timetable = timetable
        self._more_survey_ms = (wanted_survey_slots - constants.survey_slots) * constants.beacon_ms
        self._lengths_ms = [data_ms(constants, timetable, spare) for spare in SPARE_LEVELS]
        # Sampling, the survey, and a pause before it.
        self._fixed_ms = constants.sample_ms + survey_ms(constants) + 4 * constants.margin_ms

    def shortest_period_s(self) -> int:
        return ceil((self._fixed_ms + self._lengths_ms[-1]) / 1000)

    def comfortable_period_s(self) -> int:
        """With room for retries and failover."""
        needed_ms = self._lengths_ms[_FAIR_LEVEL] + self._failover_ms(1) + self._more_survey_ms
        return ceil((self._fixed_ms + needed_ms) / 1000)

    def _failover_ms(self, exchanges: int) -> int:
        constants = self._constants
        rounds, frames = _rescue_shape(exchanges)
        slot_ms = frames * constants.exchange_ms + constants.gap_ms
        return self._timetable.field.contact_colors * (constants.door_ms + rounds * slot_ms)

    def _exchanges_within(self, limit_ms: int, most: int) -> int:
        return next((n for n in range(most, 0, -1) if self._failover_ms(n) <= limit_ms), 0)

    def _slots_within(self, limit_ms: int, best_level: int) -> int:
        return next(length for length in self._lengths_ms[best_level:] if length <= limit_ms)

    def share_out(self) -> Constants:
        """To what needs it most: data, some failover, retries, the survey, then more of each."""
        constants = self._constants
        room_ms = constants.period_ms - self._fixed_ms
        if self._lengths_ms[-1] > room_ms:
            raise OrchidError(self._refusal())
        if not self._exchanges_within(room_ms - self._lengths_ms[-1], 1):
            return constants.replace(data_ms=room_ms, door_ms=0, rescue_rounds=0, rescue_frames=0)

        slots_ms = self._slots_within(room_ms - self._failover_ms(1), _FAIR_LEVEL)
        more_survey_ms = min(self._more_survey_ms, room_ms - self._failover_ms(1) - slots_ms)
        room_ms -= more_survey_ms
        failover_ms = self._failover_ms(
            self._exchanges_within(room_ms - slots_ms, _FAIR_RESCUE_FRAMES)
        )
        slots_ms = self._slots_within(room_ms - failover_ms, 0)
        spare_ms = room_ms - slots_ms - failover_ms
        if constants.shape == "site":
            # One death can send the survey the long way round a hole.
            detour_ms = min(2 * (survey_ms(constants) + more_survey_ms), spare_ms // 16)
            more_survey_ms, room_ms = more_survey_ms + detour_ms, room_ms - detour_ms
        # Half of the rest is kept for the longer cycle that a moved sink may need.
        exchanges = self._exchanges_within(
            room_ms - slots_ms - min(spare_ms // 2, slots_ms),
            _MOST_RESCUE_ROUNDS * _MOST_RESCUE_FRAMES,
        )
        rounds, frames = _rescue_shape(exchanges)
        return constants.replace(
            survey_slots=constants.survey_slots + more_survey_ms // constants.beacon_ms,
            data_ms=min(room_ms - self._failover_ms(exchanges), 4 * slots_ms),
            rescue_rounds=rounds,
            rescue_frames=frames,
        )

    def _refusal(self) -> str:
        constants, loads = self._constants, self._timetable.loads
        return (
            f"a period of {constants.period_ms / 1000:g} s cannot hold the cycle: "
            f"{len(loads)} data slots take {self._lengths_ms[-1] / 1000:.1f} s on "
            f"{constants.radio} (most nodes behind one link: {max(loads, default=0)}), "
            f"and sampling and time-keeping {self._fixed_ms / 1000:.1f} s. "
            f"A period of {self.shortest_period_s()} s would do"
        )
