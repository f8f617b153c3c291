"""The network behind the `guided` method. `bands` and `network` extract; the rest train."""
