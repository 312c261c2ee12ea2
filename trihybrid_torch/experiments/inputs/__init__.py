"""The drops and the library that the settings name, checked against each other."""
