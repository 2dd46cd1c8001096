"""The likelihood search over whole-symbol delays, and the refit of the channels. Start at `whole_symbol.py`."""
