"""From the audio of a recording to the windows of speech that a network hears."""
