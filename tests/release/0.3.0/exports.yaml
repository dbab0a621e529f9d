# For each file in exports/, the keys with which this release reads it into bags.yaml.
profile:
  meter.csv: {columns: [{column: Demand, microgrid: east}, {column: PV, microgrid: west}], speed: 60}
  windows_1252.csv: {columns: [{column: Küche, microgrid: east}]}
  utf_16.txt: {columns: [{column: Küche, microgrid: east}], decimal_mark: comma}
  american.csv: {columns: [{column: Usage, microgrid: east}]}
  workbook.xlsx: {sheet: Data, columns: [{column: Load, microgrid: east, scale: 0.5}]}
  berlin_autumn_ending.csv: {columns: [{column: 2, microgrid: east}], time_zone: Europe/Berlin}
  repeated_hour_sorted.csv: {columns: [{column: Load, microgrid: east}], time_zone: Europe/Lisbon}
  unix_with_zone.csv: {columns: [{column: 2, microgrid: east}], time_zone: Europe/Berlin, start: "2024-06-20 11:00"}
  counter_gap.csv: {columns: [{column: Meter reading, microgrid: east, cumulative: true}]}
  inverter_rows.csv: {columns: [{column: TotalPower, microgrid: west, kind: solar, unit: W}]}
  kw_dot_h.csv: {columns: [{column: Consumption, microgrid: east}]}
  minus_999.csv: {columns: [{column: Load, microgrid: east}], no_reading: -999, empty: hold}
  one_column.csv: {columns: [{column: Facility, microgrid: east}], interval_s: 3600}
  two_sensors.csv: {columns: [{column: state, microgrid: east, unit: W}], where: {entity_id: sensor.load}}
communication.delay_trace:
  ping.log: {}
  linux_cs.log: {}
  fping.log: {}
  router_table.log: {}
  windows_japanese.log: {}
  windows_spanish.log: {lost_s: 4}
  loss_percent.csv: {}
  spaces_trace.txt: {time_column: "pub_time(ms)", round_trip: true}
  microseconds.csv: {round_trip: true}
