<?xml version="1.0"?>
<package format="3">
  <name>mg_control</name>
  <version>0.4.0</version>
  <description>Dispatch problem, control laws, step sizes, link model and the controller node.</description>
  <maintainer email="maintainers@tickgrid.invalid">Tickgrid maintainers</maintainer>
  <license>Apache-2.0</license>
  <exec_depend>mg_common</exec_depend>
  <exec_depend>mg_msgs</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-typing-extensions</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
