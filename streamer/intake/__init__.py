"""Records of the input topics as the core's messages. Workers and commands read them alike."""
