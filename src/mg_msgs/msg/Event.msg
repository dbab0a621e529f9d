# Something done to the grid or its network, by the scenario or through a service.
builtin_interfaces/Time stamp  # when it took effect, since the run started
uint64 seq                     # counts this topic's messages from 0
string type                    # as in the scenario file: load_step, link_down, ...
string microgrid               # the microgrid, or one end of the link
string peer                    # the other end of the link
string bus                     # the bus of a load step that names no microgrid
float64 kw                     # size of a load step; positive adds load
