"""Finding what is wrong with a broker, its topics or a log, before it costs money."""
