"""Plants from outside: the public interface, and its adapter to a `Backend`."""
