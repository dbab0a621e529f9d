# A controller or the recorder says that it can start, or that it has stopped.
builtin_interfaces/Time stamp  # time since the run started
string node                    # a microgrid's name, or "recorder"
string status                  # ready, finished or failed
string reason                  # why it failed
