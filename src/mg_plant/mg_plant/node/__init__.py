"""The plant as a ROS 2 node."""
