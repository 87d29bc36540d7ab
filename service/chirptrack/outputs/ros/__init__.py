"""ROS 2 messages, in a file and live to Foxglove (docs/maps.md)."""
