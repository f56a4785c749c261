"""Binary variables, the Kerr ISCO, and the definition of each quantity."""
