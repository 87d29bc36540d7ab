"""Where TI's trackers are told that the radar stands, in our axes.

TI's x is to the right, y ahead and z up, and it turns clockwise. Our x is ahead and y to the left, and we turn to the
left. Both tilt downwards.
"""

from chirptrack.config.boards.setup import Key
from chirptrack.config.boards.ti.commands import Commands
from chirptrack.maths.earth import wrapped_deg


def site_keys(commands: Commands, warnings: list[str]) -> dict[str, list[Key]]:
    if (platform := _platform(commands)) is None:
        warnings.append("we cannot tell how its sensorPosition turns the radar, so that is left out: write [platform]")
        return {}
    return {"platform": platform, "tracking": _boundary(commands, warnings)}


def _platform(commands: Commands) -> list[Key] | None:
    match commands.last("sensorPosition", 1, []):
        case []:
            return []
        case [up_m, turn_deg, tilt_deg]:  # people tracking
            right_m = ahead_m = 0.0
        case [right_m, ahead_m, up_m, turn_deg, tilt_deg]:  # the low-power SDK
            pass
        case [right_m, ahead_m, up_m, tilt_deg, 0, 0]:  # the demos for a car's cabin
            turn_deg = 0.0
        case _:
            return None
    return [
        ("position_m", [ahead_m, -right_m, up_m], "by sensorPosition"),
        ("yaw_deg", -turn_deg, "to the left"),
        ("pitch_deg", wrapped_deg(tilt_deg), "downwards"),
    ]


def _boundary(commands: Commands, warnings: list[str]) -> list[Key]:
    if not (box := commands.last("boundaryBox", 4, [])):
        return []
    left_m, right_m, near_m, far_m = box[:4]
    if len(box) not in (4, 6) or left_m >= right_m or near_m >= far_m:
        warnings.append("its boundaryBox is no box, and is left out: give each axis its least and its greatest value")
        return []
    corners_m = [[near_m, -right_m], [far_m, -right_m], [far_m, -left_m], [near_m, -left_m]]
    return [("boundary_m", corners_m, "by boundaryBox, without its heights")]
