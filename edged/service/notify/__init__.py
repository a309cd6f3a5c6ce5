"""`[[notify]]`: telling people, through Apprise.

`agenda.py` decides what to say and when, `wording.py` how, and `courier.py` gets it there.
"""
