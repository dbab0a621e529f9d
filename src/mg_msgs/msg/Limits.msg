# What a battery or PV can give now. Each goes with the measurement of the same stamp.
builtin_interfaces/Time stamp  # time since the run started
uint64 seq                     # counts this topic's messages from 0
float64 p_min_kw
float64 p_max_kw
