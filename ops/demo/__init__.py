"""The demo: an embedded broker, a simulated company, and the processes that run them."""
