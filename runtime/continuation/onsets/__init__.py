"""Where waves begin to grow on a uniform state, and where that state loses stability."""
