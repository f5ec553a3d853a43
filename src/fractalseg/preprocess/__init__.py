"""What is done to a plane before its features are measured."""
