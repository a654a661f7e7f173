"""`Model.estimate`: any measure by simulation, to a relative error.

`trials` says what to simulate for a query, `tuning` chooses the splitting, and `sampling` decides how much.
"""
