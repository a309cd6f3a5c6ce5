"""The workstation side of edged. Private: use the `calib` command."""
