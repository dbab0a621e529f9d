# Where the run stands. The last one says how it ended.
builtin_interfaces/Time stamp  # time since the run started
uint64 seq                     # counts this topic's messages from 0
string status                  # starting, running, completed, interrupted or failed
string reason                  # why it failed
string clock                   # realtime, lockstep or simulator
string scenario_digest         # a node started from another scenario refuses to join
float64 wall_s                 # wall time since the run started
float64 max_lag_s              # the furthest that the plant fell behind the wall clock
float64 record_hz              # cap on each topic's recorded rate; 0 if all is recorded
