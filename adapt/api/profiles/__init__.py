"""What a profile holds, and its folder. The API, the commands and the server all keep it here."""
