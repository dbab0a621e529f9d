<?xml version="1.0"?>
<package format="3">
  <name>mg_scenario</name>
  <version>0.4.0</version>
  <description>The scenario file, its importers, and the plant and controllers that it resolves to.</description>
  <maintainer email="maintainers@tickgrid.invalid">Tickgrid maintainers</maintainer>
  <license>Apache-2.0</license>
  <exec_depend>mg_common</exec_depend>
  <exec_depend>mg_control</exec_depend>
  <exec_depend>mg_plant</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
