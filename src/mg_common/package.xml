<?xml version="1.0"?>
<package format="3">
  <name>mg_common</name>
  <version>0.4.0</version>
  <description>What Tickgrid's packages share: topics, message layouts, the DDS profile and node support.</description>
  <maintainer email="maintainers@tickgrid.invalid">Tickgrid maintainers</maintainer>
  <license>Apache-2.0</license>
  <exec_depend>mg_msgs</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>python3-bs4</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-numba</exec_depend>
  <exec_depend>python3-platformdirs</exec_depend>
  <exec_depend>python3-psutil</exec_depend>
  <exec_depend>rmw_fastrtps_cpp</exec_depend>
  <exec_depend>builtin_interfaces</exec_depend>
  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
