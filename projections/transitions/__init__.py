"""Taking an app from one state to another, for undo and apply: the steps, their order and their parts."""
