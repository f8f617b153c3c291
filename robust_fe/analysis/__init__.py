"""Kaldi's short-time analysis: frames, spectra, mel banks, cepstra, deltas and CMVN."""
