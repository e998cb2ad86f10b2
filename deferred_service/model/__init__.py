"""The problem itself: scenarios, the slot equation and the observation layout. Private."""
