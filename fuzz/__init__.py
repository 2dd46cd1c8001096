"""Coverage-guided fuzzing of the parsers that this project wrote: `make fuzz`. Start reading at `targets`."""
