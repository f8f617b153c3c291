"""Kaldi's files and conventions: configs, data directories, audio sources, tables and jobs."""
