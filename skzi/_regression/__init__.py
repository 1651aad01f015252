"""What every regression shares, whatever its law: fitting, errors, tests and predictions."""
