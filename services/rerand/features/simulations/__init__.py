"""Planning for both front ends: formulas, advice, and on the server simulations as jobs."""
