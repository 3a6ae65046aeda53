"""Nodal prices, congestion settlement and expansion cost sharing."""
