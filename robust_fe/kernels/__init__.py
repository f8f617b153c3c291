"""The methods' recursions over frames, compiled by numba. Import one only when it is needed."""
