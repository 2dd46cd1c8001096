"""The group LASSO of Liu and Liu: `paper.py` has it as written, and `descent.py` the compiled solver."""
