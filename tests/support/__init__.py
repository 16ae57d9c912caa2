"""Real parts and made-up inputs that tests share."""
