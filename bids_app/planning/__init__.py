"""What a call has to do: checked inputs, and the workflows whose results are not up to date."""
