"""Turn a fitted GMACS assessment into a stock file. Nothing else in crabsim knows GMACS."""
