"""What one event does to a system, on flat `tables`.

These rules run as they are when states are listed, and are compiled for the simulator. So they use
only numbers, loops and the one argument `p`, which `state.Runtime` describes.
"""
