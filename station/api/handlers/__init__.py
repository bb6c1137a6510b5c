"""One function for each method. It takes the request and returns the fields of the response."""
