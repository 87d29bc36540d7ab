"""How ROS 2 defines our messages' types, and lays their values out."""

import struct
from typing import Self

# Of ROS 2 Humble and later, without their constants.
_FIELDS = {
    "builtin_interfaces/Duration": "int32 sec, uint32 nanosec",
    "builtin_interfaces/Time": "int32 sec, uint32 nanosec",
    "geometry_msgs/Point": "float64 x, float64 y, float64 z",
    "geometry_msgs/Pose": "geometry_msgs/Point position, geometry_msgs/Quaternion orientation",
    "geometry_msgs/Quaternion": "float64 x, float64 y, float64 z, float64 w",
    "geometry_msgs/Vector3": "float64 x, float64 y, float64 z",
    "radar_msgs/RadarTrack": (
        "unique_identifier_msgs/UUID uuid, geometry_msgs/Point position, geometry_msgs/Vector3 velocity, "
        "geometry_msgs/Vector3 acceleration, geometry_msgs/Vector3 size, uint16 classification, "
        "float32[6] position_covariance, float32[6] velocity_covariance, float32[6] acceleration_covariance, "
        "float32[6] size_covariance"
    ),
    "radar_msgs/RadarTracks": "std_msgs/Header header, radar_msgs/RadarTrack[] tracks",
    "sensor_msgs/CompressedImage": "std_msgs/Header header, string format, uint8[] data",
    "sensor_msgs/PointCloud2": (
        "std_msgs/Header header, uint32 height, uint32 width, sensor_msgs/PointField[] fields, bool is_bigendian, "
        "uint32 point_step, uint32 row_step, uint8[] data, bool is_dense"
    ),
    "sensor_msgs/PointField": "string name, uint32 offset, uint8 datatype, uint32 count",
    "std_msgs/ColorRGBA": "float32 r, float32 g, float32 b, float32 a",
    "std_msgs/Header": "builtin_interfaces/Time stamp, string frame_id",
    "unique_identifier_msgs/UUID": "uint8[16] uuid",
    "visualization_msgs/Marker": (
        "std_msgs/Header header, string ns, int32 id, int32 type, int32 action, geometry_msgs/Pose pose, "
        "geometry_msgs/Vector3 scale, std_msgs/ColorRGBA color, builtin_interfaces/Duration lifetime, "
        "bool frame_locked, geometry_msgs/Point[] points, std_msgs/ColorRGBA[] colors, string texture_resource, "
        "sensor_msgs/CompressedImage texture, visualization_msgs/UVCoordinate[] uv_coordinates, string text, "
        "string mesh_resource, visualization_msgs/MeshFile mesh_file, bool mesh_use_embedded_materials"
    ),
    "visualization_msgs/MarkerArray": "visualization_msgs/Marker[] markers",
    "visualization_msgs/MeshFile": "string filename, uint8[] data",
    "visualization_msgs/UVCoordinate": "float32 u, float32 v",
}
_LITTLE_ENDIAN = b"\0\1\0\0"


def schema(kind: str) -> tuple[str, str, bytes]:
    """The name, encoding and text by which a reader knows a type, and all that it is built from."""
    kinds = [kind]
    for each in kinds:
        used = (field.split()[0].removesuffix("[]") for field in _FIELDS[each].split(", "))
        kinds += [name for name in dict.fromkeys(used) if name in _FIELDS and name not in kinds]
    headings = ["", *(f"{'=' * 80}\nMSG: {each}\n" for each in kinds[1:])]
    parts = (heading + _FIELDS[each].replace(", ", "\n") + "\n" for heading, each in zip(headings, kinds, strict=True))
    return kind.replace("/", "/msg/"), "ros2msg", "".join(parts).encode()


class Cdr:
    """One message in the Common Data Representation, in which each number lies at a multiple of its size."""

    def __init__(self) -> None:
        self._data = bytearray()

    def put(self, code: str, *values: float) -> Self:
        """Numbers of one type, by its letter in `struct`."""
        self._data += bytes(-len(self._data) % struct.calcsize(code)) + struct.pack(f"<{len(values)}{code}", *values)
        return self

    def octets(self, data: bytes) -> Self:
        self.put("I", len(data))._data += data
        return self

    def text(self, text: str) -> Self:
        return self.octets(text.encode() + b"\0")

    def header(self, time_ns: int, frame: str) -> Self:
        return self.put("I", *divmod(time_ns, 10**9)).text(frame)

    def __bytes__(self) -> bytes:
        return _LITTLE_ENDIAN + self._data
