"""Plans of charging, discharging and waiting, and reading them from files."""
