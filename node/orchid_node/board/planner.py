"""Planning in a small heap: the planner's modules stay only while they work."""

import gc
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..constants import Constants

_PLANNER_BYTES = 56 * 1024
_LEAST_GARBAGE_BYTES = 2048


def work_out(constants: "Constants", sinks: "list[int]", node: int) -> "dict[str, Any] | None":
    """The fields of `plan_node`'s answer. The object itself would keep the planner in the heap."""
    gc.collect()
    # Garbage that lies for long breaks a small heap into pieces too short for the planner's tables.
    gc.threshold(max((gc.mem_free() - _PLANNER_BYTES) // 4, _LEAST_GARBAGE_BYTES))
    try:
        from ..plan.timetable import plan_node

        plan = plan_node(constants, sinks, node)
        return None if plan is None else dict(plan.__dict__)
    finally:
        gc.threshold(-1)
        for name in list(sys.modules):
            if name.startswith("orchid_node.plan"):
                del sys.modules[name]
        if hasattr(sys.modules["orchid_node"], "plan"):
            delattr(sys.modules["orchid_node"], "plan")
