"""A test of the detail inside areas, on merged areas or finer counts. See docs/backtest.md."""
