"""The flight logic: no ROS, no sockets and no clock of its own."""
