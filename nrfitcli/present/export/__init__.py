"""A model as a stand-alone file: a module for each language."""
