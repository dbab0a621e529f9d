# A controller or the recorder says how far it has got.
builtin_interfaces/Time stamp  # time since the run started
string node                    # a microgrid's name, or "recorder"
string status                  # starting, ready, stopping, finished or failed
string reason                  # why it failed
