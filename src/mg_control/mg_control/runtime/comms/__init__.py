"""The communication network: the delay, loss and deadline of each link."""
