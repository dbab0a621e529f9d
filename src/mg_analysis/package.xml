<?xml version="1.0"?>
<package format="3">
  <name>mg_analysis</name>
  <version>0.4.0</version>
  <description>Bags, metrics, figures, reports and the rqt plugin.</description>
  <maintainer email="maintainers@tickgrid.invalid">Tickgrid maintainers</maintainer>
  <license>Apache-2.0</license>
  <exec_depend>mg_common</exec_depend>
  <exec_depend>mg_control</exec_depend>
  <exec_depend>mg_plant</exec_depend>
  <exec_depend>mg_scenario</exec_depend>
  <exec_depend>mg_msgs</exec_depend>
  <exec_depend>rqt_gui</exec_depend>
  <exec_depend>rqt_gui_py</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-jinja2</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <exec_depend>python3-pyqtgraph</exec_depend>
  <exec_depend>python3-rosbags-pip</exec_depend>
  <exec_depend>mcap-ros2-support</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <export>
    <build_type>ament_python</build_type>
    <rqt_gui plugin="${prefix}/plugin.xml"/>
  </export>
</package>
