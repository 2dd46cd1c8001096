"""The files of the live page, which `web.py` serves. Start at `live.js`; `history.py` makes its data."""
