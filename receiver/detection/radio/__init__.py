"""What real transmitters add: pulses, fractional delays and frequency offsets. Start at `fractional.py`."""
