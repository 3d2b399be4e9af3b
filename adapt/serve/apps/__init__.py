"""What other apps call: OpenAI's protocols, under /v1."""
