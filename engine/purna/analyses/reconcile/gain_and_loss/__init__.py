"""The gain and loss: each member's steps from the opening liability to the closing one."""
