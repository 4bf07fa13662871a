"""Sounding waveform, synchronisation and calibration: arrays in, arrays out."""
