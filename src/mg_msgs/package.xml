<?xml version="1.0"?>
<package format="3">
  <name>mg_msgs</name>
  <version>0.4.0</version>
  <description>Tickgrid's messages and services.</description>
  <maintainer email="maintainers@tickgrid.invalid">Tickgrid maintainers</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>builtin_interfaces</depend>
  <depend>service_msgs</depend>
  <exec_depend>rosidl_default_runtime</exec_depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
