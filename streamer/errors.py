"""The one kind of error that is shown to a user as it is."""


class UserError(Exception):
    """Something that the user or operator can put right. The message names the cause and the remedy."""
