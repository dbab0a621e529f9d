# Lockstep: the plant lets one node act, once it has taken all that was sent to it.
builtin_interfaces/Time stamp  # simulated time
bool fire                      # true: fire the timer; false: release the samples now due
uint64 measurements            # messages published to this node so far
uint64 samples
uint64 events
