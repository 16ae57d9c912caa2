"""The likelihood of each hypothesis, and the odds that follow from them."""
