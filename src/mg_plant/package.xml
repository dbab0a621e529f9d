<?xml version="1.0"?>
<package format="3">
  <name>mg_plant</name>
  <version>0.4.0</version>
  <description>Network, AC and DC microgrids, and the plant node.</description>
  <maintainer email="maintainers@tickgrid.invalid">Tickgrid maintainers</maintainer>
  <license>Apache-2.0</license>
  <exec_depend>mg_common</exec_depend>
  <exec_depend>mg_msgs</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
