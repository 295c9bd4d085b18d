"""The tipping point: how unlike the prediction the missing outcomes must be to change a conclusion.

It is a pattern-mixture model (White, Carpenter and Horton, 2018), worked in expectation, so that
nothing is imputed at random and no test is run again. Start at `search`. `model` says what each
type of outcome must offer, and `wording` puts a recorded tipping point into sentences.
"""
