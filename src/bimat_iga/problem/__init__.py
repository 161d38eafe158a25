"""What the user states: frozen dataclasses, their readers and their validation."""
