"""Whose access, to what, a change can bear on. These only narrow down what has to be judged again."""
