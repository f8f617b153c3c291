"""What rooms and recording faults do to speech, on arrays alone."""
