<?xml version="1.0"?>
<package format="3">
  <name>mg_bringup</name>
  <version>0.4.0</version>
  <description>The tickgrid command, the launch file, the shipped scenarios and the recorder node.</description>
  <maintainer email="maintainers@tickgrid.invalid">Tickgrid maintainers</maintainer>
  <license>Apache-2.0</license>
  <exec_depend>mg_analysis</exec_depend>
  <exec_depend>mg_common</exec_depend>
  <exec_depend>mg_control</exec_depend>
  <exec_depend>mg_plant</exec_depend>
  <exec_depend>mg_scenario</exec_depend>
  <exec_depend>mg_sim</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>python3-rich</exec_depend>
  <exec_depend>python3-typer</exec_depend>
  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
