"""The Processing algorithms. They wire the steps together and compute nothing."""
