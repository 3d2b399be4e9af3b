"""The files of pretrained networks: their folders, the hub, and adapters."""
