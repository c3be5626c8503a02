"""The distributions that users build: from weights, from functions and from other distributions."""
