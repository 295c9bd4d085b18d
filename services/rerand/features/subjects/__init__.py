"""Single subjects: finding, correcting, withdrawing and unblinding them."""
