"""What a schema makes of an app's rules: a graph whose nodes are relations of resources."""
