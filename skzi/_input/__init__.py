"""One pass over the user's data: container, typed columns, checks, designs."""
