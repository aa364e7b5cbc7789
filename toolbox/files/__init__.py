"""Plant and log files."""
