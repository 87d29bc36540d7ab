"""Readers of our ROS 2 messages that share no code with their writer."""

import contextlib
import json
import struct

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from websockets.sync.client import connect

from tests.support.service import TIMEOUT_S


def read_bag(path):
    """The messages, by topic."""
    with AnyReader([path]) as reader:
        messages = {connection.topic: [] for connection in reader.connections}
        for connection, _, data in reader.messages():
            messages[connection.topic].append(reader.deserialize(data, connection.msgtype))
    return messages


def points_of(cloud):
    assert {field.datatype for field in cloud.fields} == {7} and cloud.row_step == cloud.width * cloud.point_step
    names, offsets = zip(*((field.name, field.offset) for field in cloud.fields), strict=True)
    assert names == ("x", "y", "z", "intensity", "velocity")
    layout = {"names": names, "offsets": offsets, "formats": ["<f4"] * 5, "itemsize": cloud.point_step}
    return np.frombuffer(cloud.data, np.dtype(layout), cloud.width * cloud.height)


@contextlib.contextmanager
def foxglove_viewer(address, topic):
    """Subscribes as Foxglove does, and gives a function that returns the next message, or None after a moment."""
    with connect(f"ws://{address}", subprotocols=["foxglove.sdk.v1"], proxy=None, max_queue=None) as link:
        channels = {}
        while topic not in channels:
            channels |= {each["topic"]: each for each in json.loads(link.recv(TIMEOUT_S)).get("channels", [])}
        channel, types = channels[topic], get_typestore(Stores.EMPTY)
        assert (channel["encoding"], channel["schemaEncoding"]) == ("cdr", "ros2msg")
        types.register(get_types_from_msg(channel["schema"], channel["schemaName"]))
        link.send(json.dumps({"op": "subscribe", "subscriptions": [{"id": 7, "channelId": channel["id"]}]}))

        def receive():
            with contextlib.suppress(TimeoutError):
                if isinstance(frame := link.recv(0.05), bytes) and struct.unpack_from("<BI", frame) == (1, 7):
                    return types.deserialize_cdr(frame[13:], channel["schemaName"])
            return None

        yield receive
