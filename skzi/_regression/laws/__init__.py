"""What a law must say, and the laws that can be put around any other."""
