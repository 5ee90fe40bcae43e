"""The ways of solving with αM + βK: the interface, then one method a file."""
