"""The demo: a simulated study with known truth, analysed and scored."""
