"""What every node needs from rclpy. All use of its private calls is in this package."""
