<library path=".">
  <class name="Tickgrid" type="mg_analysis.panel.plugin.TickgridPlugin" base_class_type="rqt_gui_py::Plugin">
    <description>Live plots, link states and controls for a Tickgrid run.</description>
    <qtgui>
      <group>
        <label>Visualization</label>
        <icon type="theme">folder</icon>
        <statustip>Plugins related to visualization.</statustip>
      </group>
      <label>Tickgrid</label>
      <icon type="theme">utilities-system-monitor</icon>
      <statustip>Live plots, link states and controls for a Tickgrid run.</statustip>
    </qtgui>
  </class>
</library>
