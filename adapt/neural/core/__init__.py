"""What all networks share: their interface, their folders, their speech and changed weights."""
