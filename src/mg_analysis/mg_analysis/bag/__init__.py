"""Writes and reads rosbag2, with no ROS installed."""
