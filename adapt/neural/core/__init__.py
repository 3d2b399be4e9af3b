"""What all networks share: their interface, the speaker, and the layers that take one."""
