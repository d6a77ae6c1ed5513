"""What would it have seen, with other secrets? The same protocol run again, without logs."""
