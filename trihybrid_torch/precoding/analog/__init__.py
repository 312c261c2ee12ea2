"""Phase shifters, and the baseband precoder behind them."""
