"""What the families share. Private: nothing here is public API."""
