"""Turns the settings of the seven older guard plugins into guardq's."""
