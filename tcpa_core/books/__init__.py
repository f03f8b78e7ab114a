"""The books: what each campaign was billed, has committed and has bought. No belief or policy enters them."""
