"""Many scenarios of one basis: how they are asked for, compiled, screened and totalled."""
