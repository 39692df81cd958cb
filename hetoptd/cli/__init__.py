"""The hetopt and hetoptd commands: one module per subcommand, and the options and output that they share."""
